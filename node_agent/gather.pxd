cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Gather:
    cdef int64_t period, repaired, last_row_ns, due_ns, _boundary_ns, _attempts
    cdef object _tor, _tors, _period_ns
    cdef dict rows
    cdef bint closed, own_row_taken

    cdef add(self, dict rows, int64_t came_ns)
    cdef bint complete(self, absent)
    cdef bint out_of_time(self, now)
    cdef close(self)
    cdef rows_to_pass_on(self)
    cdef ask(self, absent, now)
    cdef answer(self, request, absent)
    cdef _times_ns(self)
