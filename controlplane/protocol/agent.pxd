cimport cython
from libc.stdint cimport int64_t

from controlplane.model.clock cimport SlotClock
from controlplane.native.int128 cimport i128
from controlplane.protocol.messages cimport check_layout

cdef int64_t LATE_PERIODS


@cython.final
cdef class Ledger:
    cdef public i128 injected, misdelivered
    cdef readonly i128 delivered, injected_earlier, delivered_lately
    cdef i128 _delivered_now, _delivered_early
    cdef readonly object lost, dropped, recoveries
    cdef public int64_t late_steps, dark_steps, demand_cells, dark_cells
    cdef public int64_t flows, flows_by_hand, flows_cleared

    cpdef deliver(self, int64_t size_bytes, int64_t periods_ahead)
    cpdef begin_period(self, int64_t elapsed)


cdef class Agent:
    cdef readonly object config
    cdef readonly SlotClock clock
    cdef readonly Ledger ledger
    cdef readonly list outbox, events, jobs
    cdef readonly int64_t index, first_period, tick, period, _next_step_ns
    cdef public int64_t wake_ns, listen_ns

    cpdef receive(self, int64_t peer, message, int64_t now)
    cpdef advance(self, int64_t now)
    cpdef queued_bytes(self)
    cpdef bint needs_messages(self, int64_t now)
    cpdef computed(self, job, result, took_ns, int64_t now)
    cpdef note_totals(self)
    cpdef _log(self, event)
    cpdef bint _in_step(self, int64_t period, int64_t now)
    cpdef int64_t _enter_next_step(self, int64_t now)
