from controlplane.native.types cimport i64


cpdef i64 bytes_in(bytes cells, i64 mark=*)
cpdef cells_fit(bytes cells, i64 cell_bytes)
cpdef route_fits(bytes route, i64 slots, i64 tors)
cpdef tags_fit(bytes tags, i64 tors)
