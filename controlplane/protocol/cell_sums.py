# cython: cdivision=True, binding=False
"""Sums and checks over packed cells and routes."""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.native.types import *
else:
    from cython.cimports.controlplane.native.types import *


def bytes_in(cells: bytes, mark: i64 = -1) -> int:
    """In all the cells, or in those with that mark."""
    entries: Longs = as_longs(cells)
    total: i64 = 0
    at: i64
    for at in range(len(cells) // 8):
        if mark < 0 or entries[at] & 0xFFFF == mark:
            total += entries[at] >> 16
    return total


def cells_fit(cells: bytes, cell_bytes: i64) -> bool:
    if len(cells) % 8:
        return False
    entries: Longs = as_longs(cells)
    at: i64
    for at in range(len(cells) // 8):  # noqa: SIM110, since a generator would compile to slow code
        if not 0 <= entries[at] >> 16 <= cell_bytes:
            return False
    return True


def route_fits(route: bytes, slots: i64, tors: i64) -> bool:
    if len(route) != 2 * slots:
        return False
    destinations: Shorts = as_shorts(route)
    at: i64
    for at in range(slots):  # noqa: SIM110
        if not -1 <= destinations[at] < tors:
            return False
    return True
