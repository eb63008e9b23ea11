# For a module that mostly handles Python objects. Optimizing it fully would take twice as long,
# which every first launch would wait for, and gain little.

cdef extern from *:
    """
    #if !defined(__clang__) && __GNUC__ >= 12  /* an older one would forget its other flags */
    #pragma GCC optimize("O1")
    #endif
    """
