cimport cython
from libc.stdint cimport int64_t

from controlplane.native.int128 cimport Int128s, as_int128s
from controlplane.protocol.agent cimport Agent
from controlplane.runtime.lines cimport Lines, Text
from controlplane.runtime.ports cimport Ports


@cython.final
cdef class Recorder:
    cdef Agent _agent
    cdef Ports _ports
    cdef Lines _lines
    cdef object _pid, _computed, _activated, _drops_logged
    cdef int64_t _ledger_period, _next_drop_period

    @cython.locals(period=int64_t)
    cdef note_events(self, int64_t now)
    cdef record(self, int64_t now, bint with_ledger)
    cdef status(self, cpu_s)
    cdef _log_drops(self, int64_t now)
    cdef _put_totals(self, Text text)


cdef _put_counts(Text text, bytes label, counts)
cdef _put_list(Text text, bytes label, Int128s numbers, Py_ssize_t count)
