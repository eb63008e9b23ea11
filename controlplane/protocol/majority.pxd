cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Ballot:
    cdef int64_t _voters, _quorum
    cdef set _voted
    cdef readonly dict counts
    cdef readonly object leader
    cdef readonly int64_t votes

    @cython.locals(count=int64_t)
    cpdef bint cast(self, voter, choice)
