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


def tags_fit(tags: bytes, tors: i64) -> bool:
    if len(tags) % 8:
        return False
    entries: Longs = as_longs(tags)
    at: i64
    for at in range(len(tags) // 8):  # noqa: SIM110
        if entries[at] < 0 or entries[at] & 0xFFFF >= tors:
            return False
    return True


def tag_ranges(tags: bytes) -> list[int]:
    """Flat triples of a source, and the first and last of a run of its cells' numbers."""
    entries: Longs = as_longs(tags)
    at: i64
    keys = []
    for at in range(len(tags) // 8):
        keys.append((entries[at] & 0xFFFF) << 47 | entries[at] >> 16)
    keys.sort()
    ranges: list[int] = []
    key: i64
    last: i64 = -2
    numbers: i64 = bit(47) - 1
    for key in keys:
        if key == last + 1:
            ranges[-1] = key & numbers
        else:
            ranges += (key >> 47, key & numbers, key & numbers)
        last = key
    return ranges


def are_matchings(routes: object, tors: i64, slots: i64) -> bool:
    """Whether in each slot of int16 [source, slot] no ToR reaches itself, or is reached twice."""
    destinations: Shorts = as_shorts(routes)
    flags = bytearray(tors * slots)
    reached: Bytes = as_bytes(flags)
    source: i64
    slot: i64
    for source in range(tors):
        for slot in range(slots):
            dst: i64 = destinations[source * slots + slot]
            if dst != -1:
                if not 0 <= dst < tors or dst == source or reached[dst * slots + slot]:
                    return False
                reached[dst * slots + slot] = 1
    return True
