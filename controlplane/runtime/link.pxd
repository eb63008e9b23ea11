cimport cython
from libc.stdint cimport int64_t

cdef int64_t FUTURE_PERIODS, MEMORY_PERIODS


@cython.final
cdef class Link:
    cdef object _run_id, _index, _life, _peer_life, _check
    cdef int64_t _period, _sequence, _newest
    cdef dict _seen

    cdef wrap(self, body, int64_t period)
    @cython.locals(period=int64_t)
    cdef admit(self, envelope, int64_t period_now)
    cdef _forget(self, oldest)
