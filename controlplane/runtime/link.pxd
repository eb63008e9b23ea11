cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.protocol.cell_sums cimport bytes_in
from controlplane.runtime.wire cimport Frame

cdef int64_t FUTURE_PERIODS, MEMORY_PERIODS, MAX_SEQUENCE


@cython.final
cdef class Link:
    cdef object _run_id, _index
    cdef int64_t _life, _peer, _peer_life, _period, _sequence, _newest, _in_order
    cdef list _counts
    cdef dict _others

    @cython.locals(frame=Frame)
    cdef Frame wrap(self, body, int64_t period, int64_t size_bytes)
    cdef Frame encode(self, Frame frame)
    @cython.locals(frame=Frame)
    cdef Frame unwrap(self, envelope)
    @cython.locals(period=int64_t)
    cdef bint admit(self, Frame frame, int64_t period_now)
    @cython.locals(in_order=int64_t, others=object, bit=object)
    cdef bint _mark(self, int64_t period, int64_t sequence)
    cdef _forget(self, oldest)
