"""The compiled loops that the algorithms are made of.

Matrices are flat and row-major. As a bipartite graph, vertex i is ToR i's row, and vertex n + j is
ToR j's column. These functions trust the sizes of the arrays that they are given.
"""
