"""Loops over the entries of rows and messages: Python that Cython compiles, and that also runs."""
