cimport cython
from libc.stdint cimport int64_t

from controlplane.runtime.decoder cimport Decoder
from controlplane.runtime.link cimport Link


@cython.final
cdef class Ports:
    cdef object _life, _ledger, _impairments, _delayed_count
    cdef Decoder _decoder
    cdef list _links, _delayed
    cdef readonly list sent, received
    cdef public bint superseded

    @cython.locals(link=Link)
    cpdef receive(self, peer, bytes data, int64_t period)
    @cython.locals(link=Link, peer=int64_t, size_bytes=int64_t, impaired=dict, carried=bint)
    cpdef send(self, list messages, int64_t period, now)
    @cython.locals(link=Link)
    cpdef farewells(self, period, final)
