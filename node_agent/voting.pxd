cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Pacer:
    cdef object _compute_ns, _least_stride, stride, _stride_ns, _took_ns, ready_ns
    cdef object _fabric, vote_slot
    cdef bint _busy

    cdef bint begin(self, epoch, clock, int64_t now)
    cdef end(self, took_ns)


@cython.locals(rank=int64_t, rows=int64_t, matchings=list, checksums=list)
cpdef votes_for(job, candidate, int64_t tor, bint in_need)
