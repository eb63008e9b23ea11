cimport controlplane.native.objects
cimport cython
from libc.stdint cimport int64_t

from controlplane.native.buffers cimport part_of, put_bytes, put_digits, put_part


@cython.final
cdef class Lines:
    cdef object _origin_ns, _write
    cdef bytes _context, _opening
    cdef bytearray _text
    cdef bint _stamped
    cdef int64_t _minute, _stamped_ns, _unix_us, _size, _line, _flushed
    cdef public int64_t batch

    @cython.locals(encoded=bytes, cut=Py_ssize_t, at=Py_ssize_t)
    cpdef add(self, event, int64_t period, int64_t now)
    cpdef flush(self, bint force)
    cdef _set_stamp(self, int64_t now)
