cimport cython
from libc.stdint cimport int16_t, int64_t

from vermilion.evaluate.fct.forwarding.queues cimport FlowQueues, RelayQueues


cdef class Datacenter:
    cdef int64_t tors, switches, hosts, hosts_per_rack, slot_ns, propagation_ns, packet_bytes
    cdef int64_t header_bytes, row, known
    cdef double end_ns
    cdef object starts
    cdef int64_t[::1] source, destination, size, voq, order, most_hops, first_switch
    cdef int64_t[::1] host_bytes, send_room, receive_room
    cdef int64_t[:, ::1] cell_bytes, room
    cdef double[::1] passed_ns, host_rate, fastest_rate
    cdef double[:, ::1] link_rate, rate
    cdef const int16_t[:, :, ::1] circuits
    cdef readonly FlowQueues senders, voqs, receivers
    cdef readonly RelayQueues relays
    cdef readonly int64_t slot, started, finished, circuit_bytes, delivered_bytes
    cdef readonly int64_t[::1] arrived, hop_bytes
    cdef readonly double[::1] start_ns, finish_ns

    cpdef run(self, const int16_t[:, :, ::1] circuits, int64_t slots)
    @cython.locals(flow=int64_t)
    cdef bint _has_new_starts(self) except -1
    cdef bint _is_due(self, int64_t place) noexcept
    cdef _run_stages(self)
    cdef void _start(self, int64_t flow) noexcept
    cdef void _run_host(self, int64_t host, double until_ns) noexcept
    @cython.locals(first=int64_t)
    cdef _open_circuits(self)
    cdef int64_t _slower_end(self, int64_t tor, int64_t peer, int64_t switch) noexcept
    cdef _forward(self)
    @cython.locals(sent=int64_t)
    cdef int64_t _send(
        self, int64_t voq, int64_t most, int64_t room, double rate, int64_t hops
    ) noexcept
    cdef void _reach_rack(
        self, int64_t flow, int64_t size, int64_t hops, double from_ns, double to_ns
    ) noexcept
    cdef _deliver(self, int64_t host)
    cdef double _packet_delay_ns(self, int64_t flow) noexcept
    cdef _finish(self, int64_t flow, double at_ns)
    cdef int64_t _room_from(self, double from_ns, int64_t room, double rate) noexcept
