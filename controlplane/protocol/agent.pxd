cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.model.clock cimport SlotClock

cdef int64_t LATE_PERIODS


@cython.final
cdef class Ledger:
    cdef public object injected, delivered, misdelivered, injected_earlier  # may pass 64 bits
    cdef readonly object lost, dropped, recoveries
    cdef readonly dict delivered_lately
    cdef public int64_t late_steps, dark_steps, demand_cells, dark_cells
    cdef public int64_t flows, flows_by_hand, flows_cleared


cdef class Agent:
    cdef readonly object config
    cdef readonly SlotClock clock
    cdef readonly Ledger ledger
    cdef readonly list outbox, events, jobs
    cdef readonly int64_t index, first_period, tick, period, _next_step_ns
    cdef public int64_t wake_ns, listen_ns

    cpdef receive(self, peer, message, int64_t now)
    cpdef advance(self, int64_t now)
    cpdef queued_bytes(self)
    cpdef bint needs_messages(self, int64_t now)
    cpdef computed(self, job, result, took_ns, int64_t now)
    cpdef note_totals(self)
    cpdef _log(self, event)
    cpdef bint _in_step(self, int64_t period, int64_t now)
    cpdef int64_t _enter_next_step(self, int64_t now)
