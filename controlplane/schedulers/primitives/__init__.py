"""The scheduler's inner loops: Python that Cython compiles, and that also runs as it stands.

Matrices are flat and row-major. A *line* is a row or a column: line i is ToR i's row, and line
n + j is ToR j's column. The kernels trust the sizes of the arrays they are given.
"""
