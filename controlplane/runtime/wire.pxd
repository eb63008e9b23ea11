cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Frame:
    cdef readonly int64_t peer, sender, size_bytes, copies
    cdef readonly bytes data
    cdef int64_t period, sequence, life, to_life
    cdef object body
