cimport cython
from libc.stdint cimport int16_t, int64_t

from vermilion.evaluate.fct.forwarding.queues cimport FlowQueues, RelayQueues


cdef class Network:
    cdef int64_t tors, switches, hosts, slot_ns, propagation_ns, cell_bytes, host_bytes, row
    cdef double link_rate, host_rate, end_ns
    cdef int64_t[::1] start_ns, source, destination, voq, host_room, width, most_hops
    cdef double[::1] passed_ns
    cdef const int16_t[:, :, ::1] circuits
    cdef readonly FlowQueues senders, voqs, receivers
    cdef readonly RelayQueues relays
    cdef readonly int64_t slot, started, finished, circuit_bytes, delivered_bytes
    cdef readonly int64_t[::1] arrived, hop_bytes
    cdef readonly double[::1] finish_ns

    cpdef run(self, const int16_t[:, :, ::1] circuits, int64_t slots)
    cdef bint _has_arrival(self) noexcept
    cdef void _send_from_hosts(self) noexcept
    cdef void _run_host(self, int64_t host, double until_ns) noexcept
    cdef _forward(self)
    @cython.locals(sent=int64_t)
    cdef int64_t _send(
        self, int64_t voq, int64_t most, int64_t room, double rate, int64_t hops
    ) noexcept
    cdef void _reach_rack(
        self, int64_t flow, int64_t size, int64_t hops, double from_ns, double to_ns
    ) noexcept
    cdef void _deliver(self) noexcept
    cdef int64_t _room_from(self, double from_ns, int64_t room, double rate) noexcept
