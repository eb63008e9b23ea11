cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.model.clock cimport Step
from controlplane.native.buffers cimport part_of
from controlplane.protocol.agent cimport Ledger

cdef int64_t LATE_PERIODS


@cython.final
cdef class Uplink:
    cdef object _tor
    cdef bytes _round_robin
    cdef list _demand_cells, absent, _deaf
    cdef dict announcements
    cdef int64_t _round_robin_slots, _heard, latest_votes
    cdef bint _informed

    @cython.locals(oldest=int64_t, held=int64_t)
    cdef hear(self, message, int64_t period)
    cdef bint heard_in(self, int64_t period)
    cdef bint is_silent(self, int64_t period)
    cdef bint usable(self, int64_t period)
    cdef told(self, int64_t interval)
    @cython.locals(demand_cells=int64_t, circuits=bytes)
    cdef route(self, int64_t period, int64_t number, Step step, Ledger ledger)


@cython.locals(uplink=Uplink)
cpdef absent_everywhere(list uplinks, int64_t period)
@cython.locals(uplink=Uplink)
cpdef followed(list uplinks, int64_t interval)
