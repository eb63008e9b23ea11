# What the names in buffers.py mean when compiled.

from libc.stdint cimport int16_t, int64_t

from controlplane.native.int128 cimport i128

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

    #define TEN(d) #d "0" #d "1" #d "2" #d "3" #d "4" #d "5" #d "6" #d "7" #d "8" #d "9"
    static const char buffer_pairs[] =
        TEN(0) TEN(1) TEN(2) TEN(3) TEN(4) TEN(5) TEN(6) TEN(7) TEN(8) TEN(9);

    static Place buffer_put_number(PyObject *target, Place at, PyObject *label, __int128 number) {
        Place most = at + Py_SIZE(label) + 48;
        if (most > Py_SIZE(target) && PyByteArray_Resize(target, 2 * most) < 0) return -1;
        char *start = PyByteArray_AS_STRING(target), *next = start + at + Py_SIZE(label);
        memcpy(start + at, PyBytes_AS_STRING(label), Py_SIZE(label));
        if (number >= 0 && number < 10) return *next = '0' + number, next + 1 - start;
        if (number < 0) *next++ = '-', number = -number;
        char digits[80], *end = digits + 40, *first = end;
        for (; number >> 63; number /= 10) *--first = '0' + number % 10;
        uint64_t rest = number;
        for (; rest >= 10; rest /= 100) memcpy(first -= 2, buffer_pairs + 2 * (rest % 100), 2);
        if (rest) *--first = '0' + rest;
        memcpy(next, first, 40);  /* a fixed length needs no call */
        return next + (end - first) - start;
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
    Place put_number "buffer_put_number"(bytearray, Place at, bytes label, i128 number) except -1
