cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class FlowQueues:
    cdef bint shortest_first
    cdef int64_t turn_bytes
    cdef int64_t[::1] head, tail, turn_used
    cdef int64_t[:] behind, held
    cdef readonly int64_t[:] left
    cdef readonly int64_t[::1] backlog
    cdef double[::1] since_ns

    cdef void put(self, int64_t queue, int64_t flow, int64_t size, double now_ns) noexcept
    cdef int64_t take(self, int64_t queue, int64_t most) noexcept
    cdef void _join(self, int64_t queue, int64_t flow) noexcept


@cython.final
cdef class RelayQueues:
    cdef int64_t[::1] head, tail, flow, size, behind
    cdef readonly int64_t[::1] backlog
    cdef int64_t free

    cdef put(self, int64_t queue, int64_t flow, int64_t size)
    cdef int64_t take(self, int64_t queue, int64_t most) noexcept
    cdef _grow(self)
