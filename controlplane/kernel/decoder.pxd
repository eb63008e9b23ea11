cimport cython
from libc.stdint cimport int64_t


@cython.locals(value=int64_t)
cdef bint _within(list values, int64_t least, int64_t most) except -1


@cython.final
cdef class Decoder:
    cdef int64_t _tors, _limit, _row_length, _cell_bytes, _slots
    cdef bint _at_tor
    cdef object _run_id
    cdef list _widths

    cpdef decode(self, bytes data, sender)
    cdef bint _well_formed(self, body) except -1
    cdef bint _cells(self, list marks, list sizes) except -1
    cdef bint _circuits(self, list circuits) except -1
    cdef bint _named(self, list tors) except -1
    @cython.locals(tor=int64_t, row=bytes)
    cdef bint _rows(self, dict rows) except -1
