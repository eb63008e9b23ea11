cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class FlowShare:
    cdef int64_t _level, _first_end, _saved_bytes, queued_bytes, from_stream
    cdef list _ends

    cdef add(self, flow)
    @cython.locals(from_flows=int64_t, from_stream=int64_t, share=int64_t)
    @cython.locals(flows=int64_t, sharers=int64_t, stream_left=int64_t)
    cdef int64_t serve(self, int64_t budget, int64_t stream_bytes, list ended)
