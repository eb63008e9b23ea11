"""A ToR's loops over cells and destinations: Python that Cython compiles, and that also runs."""
