# What the names in types.py mean when compiled.

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t

# Cython would read the whole of its own declarations of these again for every module.
cdef extern from "Python.h":
    int PyBUF_SIMPLE
    int PyObject_GetBuffer(object source, Py_buffer* view, int flags) except -1
    void PyBuffer_Release(Py_buffer* view)
    double ldexp(double value, int exponent) nogil

cdef extern from *:
    """
    /* One copy of a function for each generation of x86, chosen when the module loads. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    #define CLONES target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"),
    #elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
    #define CLONES target_clones("avx2", "default"),
    #else
    #define CLONES
    #endif
    #define VECTORIZED __attribute__((CLONES flatten)) void
    """
    ctypedef void Vectorized "VECTORIZED"
    int lowest_bit "__builtin_ctzll"(uint64_t word) nogil
    int leading_zeros "__builtin_clzll"(uint64_t word) nogil

ctypedef void Void
ctypedef int16_t i16
ctypedef int32_t i32
ctypedef int64_t i64
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef uint8_t* Bytes
ctypedef int16_t* Shorts
ctypedef int32_t* Ints
ctypedef int64_t* Longs
ctypedef uint64_t* Words
ctypedef double* Doubles

cdef inline void* address(object array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start

cdef inline Bytes as_bytes(object array) except? NULL:
    return <Bytes>address(array)

cdef inline Shorts as_shorts(object array) except? NULL:
    return <Shorts>address(array)

cdef inline Ints as_ints(object array) except? NULL:
    return <Ints>address(array)

cdef inline Longs as_longs(object array) except? NULL:
    return <Longs>address(array)

cdef inline Words as_words(object array) except? NULL:
    return <Words>address(array)

cdef inline Doubles as_doubles(object array) except? NULL:
    return <Doubles>address(array)

cdef inline Shorts shorts_from(Shorts items, i64 start) noexcept nogil:
    return items + start

cdef inline Ints ints_from(Ints items, i64 start) noexcept nogil:
    return items + start

cdef inline Longs longs_from(Longs items, i64 start) noexcept nogil:
    return items + start

cdef inline Words words_from(Words items, i64 start) noexcept nogil:
    return items + start

cdef inline Doubles doubles_from(Doubles items, i64 start) noexcept nogil:
    return items + start

cdef inline int bit_length(u64 word) noexcept nogil:
    return 64 - leading_zeros(word) if word else 0

cdef inline u64 bit(i64 index) noexcept nogil:
    return (<u64>1) << (index & 63)

cdef inline u64 wide_product(u32 left, u32 right) noexcept nogil:
    return <u64>left * right

cdef inline double power_of_two(i64 exponent) noexcept nogil:
    return ldexp(1, exponent)

cdef inline i64 whole_part(double value) noexcept nogil:
    return <i64>value
