cimport cython
from libc.stdint cimport int64_t

from controlplane.native.buffers cimport part_of, put_bytes, put_number, put_part
from controlplane.native.int128 cimport i128


@cython.final
cdef class Text:
    cdef bytearray _buffer
    cdef Py_ssize_t size

    cdef int put(self, bytes piece) except -1
    cdef int put_part(self, bytes whole, Py_ssize_t start, Py_ssize_t end) except -1
    cdef int put_number(self, bytes label, i128 number) except -1
    cdef int put_padded(self, char mark, int64_t number, int64_t limit) except -1
    cdef bytes take(self)


@cython.final
cdef class Lines:
    cdef Text text
    cdef object _write
    cdef bytes _context, _opening
    cdef bint _held, _stamped
    cdef int64_t _origin_ns, _minute, _stamped_ns, _unix_us, _line, _flushed
    cdef public int64_t batch

    @cython.locals(encoded=bytes, cut=Py_ssize_t)
    cpdef add(self, event, int64_t period, int64_t now)
    cdef put_header(self, int64_t period, int64_t now)
    cpdef flush(self, bint force)
    @cython.locals(unix_ns=int64_t)
    cdef _set_stamp(self, int64_t now)
