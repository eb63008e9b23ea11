# messages.py is not compiled. These let compiled modules read its structs' fields straight from
# their slots, which Python lays out in order of name. `check_layout` refuses any other layout.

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

    static int check_slots(PyObject *kind, const char *names) {
        PyMemberDef *slot = ((PyTypeObject *)kind)->tp_members;
        Py_ssize_t offset = sizeof(PyObject);
        for (; slot && slot->name && slot->offset == offset; slot++, offset += sizeof(PyObject *)) {
            size_t length = strcspn(names, " ");
            if (strlen(slot->name) != length || strncmp(slot->name, names, length)) break;
            names += length + (names[length] == ' ');
        }
        if (!*names && !slot->name) return 0;
        PyErr_Format(PyExc_ImportError, "The fields of %s are not those that "
            "controlplane/protocol/messages.pxd declares. Make them agree, and compile again.",
            ((PyTypeObject *)kind)->tp_name);
        return -1;
    }
    """
    int check_slots(object kind, const char* names) except -1


cdef inline check_layout():
    check_slots(Vote, "checksum digest epoch matchings")
    check_slots(Announcement, "circuits digest epoch votes")
    check_slots(Up, "cells deaf held period row step tags vote")
    check_slots(Down, "absent announcement cells deaf period rows sent_ns tags took_row")
