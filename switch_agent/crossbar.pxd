cimport cython

from controlplane.model.clock cimport Step
from controlplane.native.types cimport i64
from controlplane.protocol.messages cimport Down, Up


@cython.final
cdef class Crossbar:
    cdef tuple _shifts
    cdef list _share_shifts, _rows, _cells, _ports, _tags, _tag_ports
    cdef i64 held_bytes

    cdef steer_row(self, source, bytes row, Step step)
    cdef i64 steer_data(self, i64 source, Up message, Step step, circuits)


cdef list _sort_by_port(bytes packed, bytes route, i64 tors)
