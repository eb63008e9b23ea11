# What the names in buffers.py mean when compiled.

from libc.stdint cimport int16_t, int64_t

cdef extern from *:
    """
    #define BUFFER_START(o) (PyBytes_Check(o) ? PyBytes_AS_STRING(o) : PyByteArray_AS_STRING(o))

    static PyObject *buffer_zeros(Py_ssize_t count) {
        PyObject *made = PyByteArray_FromStringAndSize(NULL, count);
        if (made && count) memset(PyByteArray_AS_STRING(made), 0, count);
        return made;
    }

    static int buffer_holds(PyObject *packed, Py_ssize_t start, Py_ssize_t end) {
        if (0 <= start && start <= end && end <= Py_SIZE(packed)) return 1;
        PyErr_SetString(PyExc_IndexError, "that part lies outside the bytes");
        return 0;
    }

    static PyObject *buffer_part(PyObject *packed, Py_ssize_t start, Py_ssize_t end) {
        if (!buffer_holds(packed, start, end)) return NULL;
        return PyBytes_FromStringAndSize(BUFFER_START(packed) + start, end - start);
    }

    typedef Py_ssize_t Place;

    static inline Place buffer_put(PyObject *target, Place at, const char *start, Place count) {
        if (at + count > Py_SIZE(target) && PyByteArray_Resize(target, 2 * (at + count)) < 0)
            return -1;
        memcpy(PyByteArray_AS_STRING(target) + at, start, count);
        return at + count;
    }

    static Place buffer_put_part(PyObject *target, Place at, PyObject *o, Place start, Place end) {
        if (!buffer_holds(o, start, end)) return -1;
        return buffer_put(target, at, PyBytes_AS_STRING(o) + start, end - start);
    }

    static Place buffer_put_digits(PyObject *target, Place place, int64_t number, int least_digits) {
        char digits[24], *end = digits + 24, *at = end;
        uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
        do {
            *--at = '0' + rest % 10;
            rest /= 10;
        } while (rest || (end - at < least_digits && at > digits + 1));
        if (number < 0) *--at = '-';
        return buffer_put(target, place, at, end - at);
    }

    #define buffer_put_bytes(to, at, o) buffer_put(to, at, PyBytes_AS_STRING(o), Py_SIZE(o))
    #define buffer_longs(o) ((int64_t *)BUFFER_START(o))
    #define buffer_shorts(o) ((int16_t *)BUFFER_START(o))
    """
    # What is `packed` must be bytes or a bytearray, which nothing here checks.
    bytearray zeros "buffer_zeros"(Py_ssize_t count)
    int64_t* longs_in "buffer_longs"(object packed)
    int16_t* shorts_in "buffer_shorts"(object packed)
    bytes part_of "buffer_part"(object packed, Py_ssize_t start, Py_ssize_t end)
    ctypedef Py_ssize_t Place
    Place put_part "buffer_put_part"(bytearray, Place at, bytes, Place start, Place end) except -1
    Place put_bytes "buffer_put_bytes"(bytearray, Place at, bytes packed) except -1
    Place put_digits "buffer_put_digits"(bytearray, Place at, int64_t number, int least) except -1
