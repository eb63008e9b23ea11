cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.protocol.cell_sums cimport bytes_in
from controlplane.runtime.decoder cimport Decoder
from controlplane.runtime.link cimport Link
from controlplane.runtime.wire cimport Frame

cdef int64_t NEVER


@cython.final
cdef class Ports:
    cdef object _ledger, _impairments
    cdef int64_t _life, _delayed_count, new_life
    cdef Decoder _decoder
    cdef dict _impaired
    cdef list _links, _delayed
    cdef readonly list sent, received
    cdef bint superseded, encodes, carried

    @cython.locals(link=Link, frame=Frame, port=Py_ssize_t)
    cdef receive(self, peer, data, int64_t period)
    @cython.locals(link=Link, frame=Frame, frames=list, peer=int64_t, size_bytes=int64_t)
    cdef list send(self, list messages, int64_t period, int64_t now)
    @cython.locals(link=Link)
    cdef list farewells(self, period, final)
    cdef int64_t next_release_ns(self)
    cdef list release(self, now)
