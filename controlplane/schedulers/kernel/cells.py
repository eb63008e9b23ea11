"""The parts of a schedule that depend on the fabric alone."""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.schedulers.kernel.native import *
else:
    from cython import cfunc, exceptval, nogil  # type: ignore[no-redef]
    from cython.cimports.controlplane.schedulers.kernel.native import *


def write_shifts(shifts: object, matchings: object, n: i64, count: i64) -> None:
    """Make row c of int16 `matchings` the shift by int32 shifts[c], for the first `count` rows."""
    shift_of: Ints = as_ints(shifts)
    out: Shorts = as_shorts(matchings)
    with cython.nogil:
        _write_shifts(shift_of, out, n, count)


@cfunc
@nogil
@exceptval(check=False)
def _write_shifts(shifts: Ints, out: Shorts, n: i64, count: i64) -> Vectorized:
    cell: i64
    i: i64
    tors: i16 = n
    for cell in range(count):
        peer: i16 = shifts[cell]
        for i in range(n):
            out[cell * n + i] = peer if peer < tors else peer - tors
            peer += 1


def pad_with_loops(counts: object, n: i64, room: object) -> None:
    """Make int32 `counts` regular, by putting each row's unused room on the diagonal."""
    count_of: Ints = as_ints(counts)
    room_of: Ints = as_ints(room)
    i: i64
    for i in range(n):
        count_of[i * (n + 1)] += room_of[i]
