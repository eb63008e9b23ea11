"""The work done for every message and row: Python that Cython compiles, and that also runs."""
