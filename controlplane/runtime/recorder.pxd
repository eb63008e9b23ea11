cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.protocol.agent cimport Agent
from controlplane.runtime.lines cimport Lines
from controlplane.runtime.ports cimport Ports


@cython.final
cdef class Recorder:
    cdef Agent _agent
    cdef Ports _ports
    cdef Lines _lines
    cdef object _pid, _computed, _activated, _drops_logged
    cdef int64_t _ledger_period, _next_drop_period

    cdef note_events(self, int64_t now)
    cdef record(self, int64_t now, bint with_ledger)
    cdef status(self, cpu_s)
    cdef _log_drops(self, int64_t now)
    cdef _totals(self)
