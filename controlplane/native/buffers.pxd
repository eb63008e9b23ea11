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

    static int buffer_add(PyObject *target, const char *start, Py_ssize_t count) {
        Py_ssize_t size = Py_SIZE(target);
        if (PyByteArray_Resize(target, size + count) < 0) return -1;
        memcpy(PyByteArray_AS_STRING(target) + size, start, count);
        return 0;
    }

    static int buffer_add_part(PyObject *target, PyObject *packed, Py_ssize_t start, Py_ssize_t end) {
        if (!buffer_holds(packed, start, end)) return -1;
        return buffer_add(target, PyBytes_AS_STRING(packed) + start, end - start);
    }

    static int buffer_add_digits(PyObject *target, int64_t number, int least_digits) {
        char digits[24], *end = digits + 24, *at = end;
        uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
        do {
            *--at = '0' + rest % 10;
            rest /= 10;
        } while (rest || (end - at < least_digits && at > digits + 1));
        if (number < 0) *--at = '-';
        return buffer_add(target, at, end - at);
    }

    #define buffer_add_bytes(target, o) buffer_add(target, PyBytes_AS_STRING(o), Py_SIZE(o))
    #define buffer_longs(o) ((int64_t *)BUFFER_START(o))
    #define buffer_shorts(o) ((int16_t *)BUFFER_START(o))
    """
    # What is `packed` must be bytes or a bytearray, which nothing here checks.
    bytearray zeros "buffer_zeros"(Py_ssize_t count)
    int64_t* longs_in "buffer_longs"(object packed)
    int16_t* shorts_in "buffer_shorts"(object packed)
    bytes part_of "buffer_part"(object packed, Py_ssize_t start, Py_ssize_t end)
    int add_part "buffer_add_part"(bytearray, bytes, Py_ssize_t start, Py_ssize_t end) except -1
    int add_bytes "buffer_add_bytes"(bytearray target, bytes packed) except -1
    int add_digits "buffer_add_digits"(bytearray, int64_t number, int least_digits) except -1
