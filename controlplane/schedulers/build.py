"""The scheduling algorithms, behind one function. Same demand, same bytes, on any machine."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from controlplane.model.config import ALGORITHMS
from controlplane.model.errors import unknown
from controlplane.model.fabric import Fabric
from controlplane.native import are_compiled
from controlplane.schedulers import greedy, layout, optimal, paper, rotor
from controlplane.schedulers.outage import Outage
from controlplane.schedulers.primitives import (
    allocation,
    assignment,
    decomposition,
    rounding,
    shifts,
    weights,
)

# An allocator hands out `room`, the demand cells of each row and then each column, by adding to
# `extra`, the cells that each pair gets beyond its first. The diagonal takes those left idle.
_ALLOCATORS = {
    "optimal": optimal.allocate,
    "paper": paper.allocate,
    "rotor": rotor.allocate,
    "greedy": greedy.allocate,
}

SCHEDULER_VERSION = (
    3  # raised whenever a digest changes, since agents must all compute the same bytes
)
COMPILED = are_compiled(allocation, assignment, decomposition, rounding, shifts, weights)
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
    rates_bps: NDArray[np.int64] | None = None,
) -> NDArray[np.int16]:
    """The schedule as [slot, switch, source] -> destination, with -1 for an idle uplink.

    `rates_bps` is [tor, switch], with 0 for a dead link. None means the fabric's own rates.
    """
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    n, total = fabric.tors, fabric.cells
    demand = np.ascontiguousarray(demand, np.int64)
    if demand.shape != (n, n):
        raise ValueError(f"demand has shape {demand.shape}, and the fabric has {n} ToRs")
    slots = np.empty((total // fabric.switches, fabric.switches, n), np.int16)
    shifts.write_shifts(slots, n, 0, n - 1, 1)
    if len(dead_tors) or len(dead_switches):
        _fill_around(slots, Outage(fabric, dead_tors, dead_switches), demand, fabric, algorithm)
        return slots
    if algorithm == "rotor":
        rotor.repeat_shifts(slots, fabric)
    else:
        demand_cells = total - n + 1
        extra = np.zeros((n, n), np.int32)
        room = np.empty(2 * n, np.int32)
        room.fill(demand_cells)
        _ALLOCATORS[algorithm](demand, fabric, extra, room)
        order = np.empty(demand_cells, np.int32)
        shifts.spaced_order(order, n - 1, demand_cells)
        decomposition.decompose(extra, order, slots, n, True)
    if fabric.round_robin_width < fabric.switches:
        cells = slots.reshape(-1, n)
        places = np.concatenate([layout.round_robin_places(fabric), layout.demand_places(fabric)])
        cells[places] = cells.copy()
    return slots


def _fill_around(
    slots: NDArray[np.int16],
    outage: Outage,
    demand: NDArray[np.int64],
    fabric: Fabric,
    algorithm: str,
) -> None:
    n, live_cells = fabric.tors, outage.live_demand_cells
    cells = slots.reshape(-1, n)
    cells[layout.round_robin_places(fabric)] = cells[: n - 1].copy()
    cells[layout.demand_places(fabric)] = -1
    if not len(live_cells):
        return
    demand = demand * outage.live_pairs
    first, room = outage.reconnect(demand)
    extra = np.zeros((n, n), np.int32)
    _ALLOCATORS[algorithm](demand, fabric, extra, room)
    decomposition.decompose(extra + first, layout.spaced(live_cells), slots, n, True)


def digest_of(slots: NDArray[np.int16]) -> str:
    """16 hex characters that tell schedules apart. It guards against accidents, not forgery."""
    count, switches, tors = slots.shape
    little_endian = np.ascontiguousarray(slots, "<i2")
    return xxh3_64_hexdigest(little_endian.data, count << 32 | switches << 16 | tors)
