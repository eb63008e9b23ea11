"""The scheduling algorithms, behind one function. Same demand, same bytes, on any machine."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from controlplane.model.config import ALGORITHMS
from controlplane.model.errors import unknown
from controlplane.model.fabric import Fabric
from controlplane.native import are_compiled
from controlplane.schedulers import bad_links, custom, greedy, layout, optimal, paper, rotor
from controlplane.schedulers.links import Links, links_of
from controlplane.schedulers.primitives import (
    allocation,
    assignment,
    decomposition,
    matchings,
    needs,
    placement,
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

# Raised whenever a digest changes, since agents must all compute the same bytes.
SCHEDULER_VERSION = 3
COMPILED = are_compiled(
    allocation, assignment, decomposition, matchings, needs, placement, rounding, shifts, weights
)
SLOW_PATH_NOTICE = (
    "The scheduler is on its slow path, interpreted, because it was installed without a C "
    "compiler; schedules are the same, and reinstalling with a compiler makes it fast."
)


def build_slots(
    demand: NDArray[np.int64],
    fabric: Fabric,
    algorithm: custom.Algorithm,
    dead_tors: Collection[int] = (),
    dead_switches: Collection[int] = (),
    rates_bps: NDArray[np.int64] | None = None,
) -> NDArray[np.int16]:
    """The schedule as [slot, switch, source] -> destination, with -1 for an idle uplink.

    `algorithm` is a built-in one's name, or a user's `schedule(demand, cells)`.
    `rates_bps` is [tor, switch], with 0 for a dead link. None means the fabric's own rates.
    """
    if not callable(algorithm) and algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    n = fabric.tors
    demand = np.ascontiguousarray(demand, np.int64)
    if demand.shape != (n, n):
        raise ValueError(f"demand has shape {demand.shape}, and the fabric has {n} ToRs")
    if (
        len(dead_tors)
        or len(dead_switches)
        or rates_bps is not None
        or fabric.uplink_rates
        or fabric.round_robin_switches
        or not isinstance(algorithm, str)
    ):
        links = links_of(fabric, dead_tors, dead_switches, rates_bps)
        return _over_links(demand, links, algorithm).reshape(-1, fabric.switches, n)
    return _plain(demand, fabric, algorithm)


def _plain(demand: NDArray[np.int64], fabric: Fabric, algorithm: str) -> NDArray[np.int16]:
    """With nothing dead, and the round-robin cells first."""
    n, total = fabric.tors, fabric.cells
    slots = np.empty((total // fabric.switches, fabric.switches, n), np.int16)
    shifts.write_shifts(slots, n, 0, n - 1, 1)
    if algorithm == "rotor":
        rotor.repeat_shifts(slots, fabric)
    else:
        extra = np.zeros((n, n), np.int32)
        room = np.empty(2 * n, np.int32)
        room.fill(total - n + 1)
        _ALLOCATORS[algorithm](demand, fabric, extra, room)
        decomposition.decompose(extra, _order(n - 1, total), slots, n, True)
    return slots


@lru_cache(8)
def _order(start: int, end: int) -> NDArray[np.int32]:
    return layout.spaced(np.arange(start, end, dtype=np.int32))


def _over_links(
    demand: NDArray[np.int64], links: Links, algorithm: custom.Algorithm
) -> NDArray[np.int16]:
    """As [cell, source]."""
    if links.outage:
        demand = demand * links.outage.live_pairs
    if algorithm == "optimal" and links.switch_matters and len(links.places):
        # Starting from the schedule that ignores the rates, the search can only do better.
        cells = _on_any_switch(demand, links, algorithm)
        bad_links.optimize(cells, demand, links)
        return cells
    cells = _on_any_switch(links.in_cells(demand), links, algorithm)
    if len(links.places) and (links.has_dead_links or (links.outage and callable(algorithm))):
        bad_links.repair(cells, demand, links)
    return cells


def _on_any_switch(
    demand: NDArray[np.int64], links: Links, algorithm: custom.Algorithm
) -> NDArray[np.int16]:
    """As if each live switch were as good as another."""
    fabric, n, count = links.fabric, len(demand), len(links.places)
    if isinstance(algorithm, str) and not links.outage:
        if not fabric.is_spread:
            return _plain(demand, fabric, algorithm).reshape(-1, n)
        if algorithm == "rotor":
            return rotor.spread_shifts(fabric)
    cells = links.round_robin_only.copy()
    if not count:
        return cells
    if not isinstance(algorithm, str):
        cells[links.places] = custom.matchings_from(algorithm, demand, fabric, links.places)
    elif links.outage:
        first, room = links.outage.reconnect(demand, count)
        extra = np.zeros((n, n), np.int32)
        _ALLOCATORS[algorithm](demand, fabric, extra, room)
        decomposition.decompose(extra + first, links.spaced_places, cells, n, True)
    else:
        cells[links.places] = _plain(demand, fabric, algorithm).reshape(-1, n)[n - 1 :]
    return cells


def digest_of(slots: NDArray[np.int16]) -> str:
    """16 hex characters that tell schedules apart. It guards against accidents, not forgery."""
    count, switches, tors = slots.shape
    little_endian = np.ascontiguousarray(slots, "<i2")
    return xxh3_64_hexdigest(little_endian.data, count << 32 | switches << 16 | tors)
