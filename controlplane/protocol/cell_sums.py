# cython: cdivision=True, binding=False
"""Sums and checks over packed cells and routes."""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.native.buffers import *
    from controlplane.native.types import *
else:
    from cython.cimports.controlplane.native.buffers import *
    from cython.cimports.controlplane.native.types import *


def bytes_in(cells: bytes, mark: i64 = -1) -> i64:
    """In all the cells, or in those with that mark."""
    entries: Longs = longs_in(cells)
    total: i64 = 0
    at: i64
    for at in range(len(cells) // 8):
        if mark < 0 or entries[at] & 0xFFFF == mark:
            total += entries[at] >> 16
    return total


def cells_fit(cells: bytes, cell_bytes: i64) -> bool:
    if len(cells) % 8:
        return False
    entries: Longs = longs_in(cells)
    at: i64
    for at in range(len(cells) // 8):  # noqa: SIM110, since a generator would compile to slow code
        if not 0 <= entries[at] >> 16 <= cell_bytes:
            return False
    return True


def route_fits(route: bytes, slots: i64, tors: i64) -> bool:
    if len(route) != 2 * slots:
        return False
    destinations: Shorts = shorts_in(route)
    at: i64
    for at in range(slots):  # noqa: SIM110
        if not -1 <= destinations[at] < tors:
            return False
    return True


def tags_fit(tags: bytes, tors: i64) -> bool:
    if len(tags) % 8:
        return False
    entries: Longs = longs_in(tags)
    at: i64
    for at in range(len(tags) // 8):  # noqa: SIM110
        if entries[at] < 0 or entries[at] & 0xFFFF >= tors:
            return False
    return True


def tag_ranges(tags: bytes) -> list[int]:
    """Flat triples of a source, and the first and last of a run of its cells' numbers."""
    count: i64 = len(tags) // 8
    entries: Longs = longs_in(tags)
    sources: i64 = 0
    at: i64
    for at in range(count):
        sources = max(sources, (entries[at] & 0xFFFF) + 1)
    # A counting sort by source, and then an insertion sort, since numbers come nearly in order.
    offsets, ordered = zeros(8 * (sources + 1)), zeros(8 * count)
    starts: Longs = longs_in(offsets)
    keys: Longs = longs_in(ordered)
    for at in range(count):
        starts[(entries[at] & 0xFFFF) + 1] += 1
    for at in range(sources):
        starts[at + 1] += starts[at]
    for at in range(count):
        source: i64 = entries[at] & 0xFFFF
        keys[starts[source]] = source << 47 | entries[at] >> 16
        starts[source] += 1
    key: i64
    for at in range(1, count):
        key = keys[at]
        place: i64 = at
        while place and keys[place - 1] > key:
            keys[place] = keys[place - 1]
            place -= 1
        keys[place] = key
    ranges: list[int] = []
    numbers: i64 = bit(47) - 1
    for at in range(count):
        if not at or keys[at] != keys[at - 1] + 1:
            ranges.append(keys[at] >> 47)
            ranges.append(keys[at] & numbers)
        if at + 1 == count or keys[at + 1] != keys[at] + 1:
            ranges.append(keys[at] & numbers)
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
