# messages.py is not compiled. These let compiled modules read its structs' fields straight from
# their slots, which Python lays out in order of name. A test holds the two files together.

cimport cython


@cython.final
cdef class Vote:
    cdef bytes checksum
    cdef object digest
    cdef object epoch
    cdef bytes matchings


@cython.final
cdef class Announcement:
    cdef bytes circuits
    cdef object digest
    cdef object epoch
    cdef object votes


@cython.final
cdef class Up:
    cdef bytes cells
    cdef object deaf
    cdef dict held
    cdef object period
    cdef bytes row
    cdef object step
    cdef bytes tags
    cdef Vote vote


@cython.final
cdef class Down:
    cdef list absent
    cdef Announcement announcement
    cdef bytes cells
    cdef list deaf
    cdef object period
    cdef dict rows
    cdef object sent_ns
    cdef bytes tags
    cdef object took_row


cdef extern from *:
    """
    #include <structmember.h>

    static int check_slots(PyObject *kind) {
        PyMemberDef *first = ((PyTypeObject *)kind)->tp_members;
        int in_order = first && first->name;
        for (Py_ssize_t at = 0; in_order && first[at].name; at++)
            in_order = first[at].offset == (Py_ssize_t)(sizeof(PyObject) + at * sizeof(PyObject *))
                && (!at || strcmp(first[at - 1].name, first[at].name) < 0);
        if (in_order) return 0;
        PyErr_SetString(PyExc_ImportError, "this Python or msgspec lays structs out in a way that "
            "Vermilion's compiled modules cannot read; install it with CC=false to do without them");
        return -1;
    }
    """
    int check_slots(object kind) except -1


cdef inline check_layout():
    check_slots(Vote)
    check_slots(Announcement)
    check_slots(Up)
    check_slots(Down)
