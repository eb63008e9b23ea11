"""The scheduling algorithms, behind one function. Same demand, same bytes, on any machine."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from controlplane.errors import unknown
from controlplane.fabric import Fabric
from controlplane.schedulers.kernel import allocation, cells, decomposition, weights

ALGORITHMS = ("optimal", "paper", "rotor", "greedy")
VERSION = 1  # raised whenever a digest changes, since agents must all compute the same bytes
COMPILED = not any(
    str(module.__file__).endswith(".py") for module in (allocation, cells, decomposition, weights)
)
SLOW_PATH_NOTICE = (
    "The scheduler is on its slow path, interpreted, because it was installed without a C "
    "compiler; schedules are the same, and reinstalling with a compiler makes it fast."
)


def build_slots(
    demand: NDArray[np.int64],
    fabric: Fabric,
    algorithm: str,
    dead_tors: Collection[int] = (),
    dead_switches: Collection[int] = (),
) -> NDArray[np.int16]:
    """The schedule as [slot, switch, source] -> destination, with -1 for an idle uplink."""
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    n, d, total = fabric.tors, fabric.switches, fabric.cells
    demand = np.ascontiguousarray(demand, np.int64)
    if demand.shape != (n, n):
        raise ValueError(f"demand has shape {demand.shape}, and the fabric has {n} ToRs")
    slots = np.full((fabric.slots, d, n), -1, np.int16)
    if algorithm == "rotor" and not dead_tors and not dead_switches:
        shifts = np.arange(total, dtype=np.int32) % (n - 1) + 1
        left = total % (n - 1)
        shifts[total - left :] += n - 1 - left
        cells.write_shifts(shifts, slots, n, total)
        return slots
    cells.write_shifts(np.arange(1, n, dtype=np.int32), slots, n, n - 1)
    live = [cell for cell in range(n - 1, total) if cell % d not in dead_switches]
    if not live:
        return slots
    order = np.array(live, np.int32)[np.argsort(np.arange(len(live)) * 40503 % 65536)]
    alive = np.ones(n, bool)
    alive[list(dead_tors)] = False
    pairs = np.outer(alive, alive)
    first = np.zeros((n, n), np.int32)
    sources = np.arange(n)
    for shift in [shift for s in dead_switches for shift in fabric.shifts(s)][: len(live)]:
        first[sources, (sources + shift) % n] = 1
    first *= pairs
    room = len(live) * np.tile(alive, 2) - np.concatenate([first.sum(1), first.sum(0)])
    room = room.astype(np.int32)
    extra = np.zeros((n, n), np.int32)
    if algorithm != "rotor":
        weight = np.empty((n, n), np.int32)
        weights.weigh(demand * pairs, weight, n)
        allocation.allocate(weight, extra, room, n, total)
    allocation.spread(extra, room, n)
    extra += first
    room[:n][~alive] = len(live)
    cells.pad_with_loops(extra, n, room)
    decomposition.decompose(extra, order, slots, n, True)
    return slots


def digest_of(slots: NDArray[np.int16]) -> str:
    """16 hex characters that tell schedules apart. It guards against accidents, not forgery."""
    count, switches, tors = slots.shape
    little_endian = np.ascontiguousarray(slots, "<i2")
    return xxh3_64_hexdigest(little_endian.data, count << 32 | switches << 16 | tors)
