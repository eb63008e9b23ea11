cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t


@cython.final
@cython.no_gc
@cython.freelist(256)
cdef class Frame:
    cdef readonly int64_t peer, size_bytes, copies
    cdef readonly bytes data
    cdef int64_t period, sequence, life, to_life
    cdef object body
