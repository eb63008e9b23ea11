cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t


@cython.final
cdef class Paths:
    cdef int64_t tors, switches, wanted, entries, random, slot, row
    cdef readonly int64_t longest
    cdef const int16_t[:, :, ::1] cycle, distances
    cdef readonly int32_t[:, :, ::1] listed
    cdef readonly int64_t[::1] count
    cdef int64_t[::1] key, far_end, on_trail
    cdef int64_t[:, ::1] peer, by_peer
    cdef int32_t[::1] trail

    cpdef void set_slot(self, int64_t slot) noexcept
    cdef void _insert(self, int64_t tor, int64_t switch, int64_t place) noexcept
    cdef int64_t draw(self, int64_t choices) noexcept
    @cython.locals(hops=int64_t, entry=int64_t)
    cpdef int64_t between(self, int64_t source, int64_t destination) noexcept
    cdef void _extend(self, int64_t entry, int64_t tor, int64_t destination, int64_t hop) noexcept
