cimport cython
from libc.stdint cimport int64_t

from controlplane.native.buffers cimport shorts_in, zeros
from controlplane.native.types cimport Shorts


@cython.final
cdef class Gather:
    cdef int64_t period, held, repaired, last_row_ns, due_ns, _boundary_ns, _attempts
    cdef int64_t _tor, _tors, _period_ns
    cdef list by_tor
    cdef bytearray _order
    cdef bint closed, own_row_taken

    @cython.locals(tor=Py_ssize_t, order=Shorts)
    cdef add(self, dict rows, int64_t came_ns)
    cdef bint complete(self, absent)
    cdef bint out_of_time(self, int64_t now)
    cdef close(self)
    @cython.locals(order=Shorts)
    cdef rows_to_pass_on(self)
    cdef ask(self, absent, int64_t now)
    cdef answer(self, request, absent)
    cdef _missing(self)
    cdef _times_ns(self)
