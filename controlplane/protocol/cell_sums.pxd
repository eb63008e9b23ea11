from controlplane.native.types cimport i64


cpdef i64 bytes_in(bytes cells, i64 mark=*)
