cimport cython
from libc.stdint cimport int64_t


cpdef bint could_win(int64_t rows, int64_t voters)


@cython.final
cdef class Ballot:
    cdef int64_t _quorum
    cdef bytearray _voted
    cdef dict _counts
    cdef readonly object leader
    cdef readonly int64_t votes

    @cython.locals(count=int64_t)
    cpdef bint cast(self, int64_t voter, choice)
    cpdef bint won(self)
