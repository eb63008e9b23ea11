cimport cython
from libc.stdint cimport int16_t, int64_t

from vermilion.evaluate.fct.forwarding.relaying cimport RotorLB


cdef class StaggeredRotors(RotorLB):
    cdef int64_t slot_bytes

    cdef _open_circuits(self)


cdef class Opera(StaggeredRotors):
    cdef const int16_t[:, :, ::1] distances
    cdef int64_t[::1] active, path
    cdef int64_t[:, ::1] last_switch, listed_slot, choices
    cdef int16_t[:, :, ::1] next_choice

    cdef _forward(self)
    @cython.locals(count=int64_t, place=int64_t)
    cdef void _send_short(self) noexcept
    @cython.locals(tor=int64_t, hops=int64_t)
    cdef bint _take_turn(self, int64_t pair) noexcept
    @cython.locals(switch=int64_t)
    cdef int64_t _find_path(self, int64_t tor, int64_t destination, int64_t hops) noexcept
    @cython.locals(count=int64_t, following=int64_t, switch=int64_t)
    cdef void _list_choices(self, int64_t tor, int64_t destination, int64_t hops) noexcept
