"""The loops that take demand into the scheduler and measure what comes out. Compiled by Cython."""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.schedulers.kernel.native import *
else:
    from cython import cfunc, exceptval, nogil  # type: ignore[no-redef]
    from cython.cimports.controlplane.schedulers.kernel.native import *


def copy_demand(source: object, target: object, n: i64) -> float:
    """Copy a float64 matrix with its diagonal zeroed, and return the largest entry.

    That is negative or not finite if some entry, on the diagonal or off it, is not a demand.
    """
    result = bytearray(8)
    bits: Longs = as_longs(source)
    copy: Longs = as_longs(target)
    top: Longs = as_longs(result)
    with cython.nogil:
        _copy_demand(bits, copy, top, n)
    return as_doubles(result)[0]


def to_integers(demand: object, whole: object, n: i64, factor: float, again: float) -> None:
    """Multiply float64 `demand` by both factors into int64 `whole`. What is positive stays so."""
    source: Doubles = as_doubles(demand)
    target: Longs = as_longs(whole)
    with cython.nogil:
        _to_integers(source, target, n * n, factor, again)


def count_cells(slots: object, cells: object, n: i64, matchings: i64) -> None:
    """Add the circuits of int16 `slots` to int32 `cells`, by pair."""
    peers: Shorts = as_shorts(slots)
    counts: Ints = as_ints(cells)
    start: i64
    cell: i64
    i: i64
    with cython.nogil:
        for start in range(0, n, 32):  # a band of rows at a time, so that they stay in cache
            for cell in range(matchings):
                for i in range(start, min(start + 32, n)):
                    peer: i64 = peers[cell * n + i]
                    if 0 <= peer < n:
                        counts[i * n + peer] += 1


def cells_carried(demand: object, cells: object, n: i64, factor: float, again: float) -> float:
    """The most that the heaviest line can carry, in cells, before some pair runs out of them.

    The factors must bring `demand`, which is not all zero, to where its sums cannot overflow.
    """
    scratch = bytearray(8 * 3 * n)
    source: Doubles = as_doubles(demand)
    counts: Ints = as_ints(cells)
    work: Doubles = as_doubles(scratch)
    with cython.nogil:
        _cells_carried(source, counts, work, n, factor, again)
    return work[0]


@cfunc
@nogil
@exceptval(check=False)
def _copy_demand(bits: Longs, copy: Longs, result: Longs, n: i64) -> Vectorized:
    """Floats of one sign are ordered as their bits are, and a maximum of integers vectorizes."""
    i: i64
    at: i64
    top: i64 = 0
    lowest: i64 = 0
    diagonal: i64 = 0
    negative_zero: i64 = -0x4000000000000000
    negative_zero *= 2  # C has no literal for it
    for i in range(n):
        entry: i64 = bits[i * (n + 1)]
        diagonal = max(diagonal, entry)
        lowest = min(lowest, 0 if entry == negative_zero else entry)
        copy[i * (n + 1)] = 0
    for i in range(n - 1):
        source: Longs = longs_from(bits, i * (n + 1) + 1)
        target: Longs = longs_from(copy, i * (n + 1) + 1)
        for at in range(n):
            entry = 0 if source[at] == negative_zero else source[at]
            target[at] = entry
            top = max(top, entry)
            lowest = min(lowest, entry)
    result[0] = lowest if lowest else diagonal if diagonal >> 52 == 0x7FF else top


@cfunc
@nogil
@exceptval(check=False)
def _to_integers(
    demand: Doubles, whole: Longs, size: i64, factor: float, again: float
) -> Vectorized:
    at: i64
    for at in range(size):
        positive: i64 = demand[at] > 0
        whole[at] = max(whole_part(demand[at] * factor * again), positive)


@cfunc
@nogil
@exceptval(check=False)
def _cells_carried(
    demand: Doubles, cells: Ints, work: Doubles, n: i64, factor: float, again: float
) -> Vectorized:
    i: i64
    j: i64
    columns: Doubles = work
    strain: Doubles = doubles_from(work, n)
    row: Doubles = doubles_from(work, 2 * n)
    heaviest: float = 0
    stranded: i32 = False
    for i in range(n):
        for j in range(n):
            row[j] = demand[i * n + j] * factor * again
            columns[j] += row[j]
            strain[j] = max(strain[j], row[j] / max(cells[i * n + j], 1))
            stranded |= (demand[i * n + j] > 0) & (cells[i * n + j] == 0)
        total: float = 0
        for j in range(n):
            total += row[j]
        heaviest = max(heaviest, total)
    worst: float = 0
    for j in range(n):
        heaviest = max(heaviest, columns[j])
        worst = max(worst, strain[j])
    work[0] = 0.0 if stranded else heaviest / worst
