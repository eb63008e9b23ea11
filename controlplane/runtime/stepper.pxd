cimport cython
from libc.stdint cimport int64_t

from controlplane.runtime.runner cimport Runner


@cython.final
cdef class Stepper:
    cdef readonly Runner runner
    cdef object _compute
    cdef tuple _result
    cdef int64_t _delay_ns, _done_ns

    cpdef list turn(self, messages, int64_t now)
    cpdef int64_t wake_ns(self, int64_t now)
