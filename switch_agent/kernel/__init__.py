"""A switch's loops over cells and ports: Python that Cython compiles, and that also runs."""
