cimport cython
from libc.stdint cimport int64_t

from vermilion.evaluate.fct.forwarding.datacenter cimport Datacenter


cdef class RotorLB(Datacenter):
    cdef int64_t relayed_slot
    cdef int64_t[:, ::1] relay_bytes
    cdef int64_t[::1] waiting, wanted

    cdef _open_circuits(self)
    cdef _forward(self)
    @cython.locals(room=int64_t)
    cdef void _send_relayed(self) noexcept
    @cython.locals(count=int64_t)
    cdef int64_t _list_waiting(self, int64_t tor) noexcept
    cdef int64_t _accepts(self, int64_t relay, int64_t destination) noexcept
    @cython.locals(wanting=int64_t)
    cdef _offer(self, int64_t tor, int64_t switch, int64_t count, int64_t parts)
    @cython.locals(sent=int64_t)
    cdef int64_t _hand_over(
        self, int64_t tor, int64_t switch, int64_t destination, int64_t most
    ) except -1


cdef class Valiant(RotorLB):
    cdef _forward(self)
    cdef int64_t _accepts(self, int64_t relay, int64_t destination) noexcept
