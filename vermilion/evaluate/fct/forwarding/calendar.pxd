cimport cython
from libc.stdint cimport int32_t, int64_t


@cython.final
cdef class Calendar:
    cdef double tick_ns, ticks_per_ns
    cdef int64_t tick, mask, in_flight, free
    cdef int32_t[::1] head, tail, behind, flow, size, step
    cdef int32_t[:, ::1] path
    cdef double[::1] at_ns

    cdef int64_t create(self) except -1
    cdef void discard(self, int64_t packet) noexcept
    @cython.locals(tick=int64_t, place=int64_t)
    cdef void add(self, int64_t packet, double at_ns) noexcept
    @cython.locals(tick=int64_t, packet=int64_t)
    cdef int64_t next_before(self, double until_ns) noexcept
    cdef void skip_to(self, double now_ns) noexcept
    cdef _grow(self)
