"""Schedules for links that are dead, or slower than their ToR's others.

It then matters which switch a circuit lands on. Switches whose links are all alike form a group,
within which König's theorem still holds. So a search decides only how many circuits each pair has
in each group.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.schedulers import layout
from controlplane.schedulers.links import Links, in_units
from controlplane.schedulers.primitives import allocation, matchings, needs
from controlplane.schedulers.primitives.placement import Placement
from controlplane.schedulers.primitives.weights import weigh

MAX_COUNTS = 1 << 27  # groups times pairs
_RATE_BITS = 18
_TOP_LEVEL = 1 << 31


class Groups:
    def __init__(self, links: Links, with_rates: bool) -> None:
        fabric = links.fabric
        n, d = fabric.tors, fabric.switches
        rates = in_units(links.rates_bps, _RATE_BITS) if with_rates else np.sign(links.rates_bps)
        alike: dict[bytes, list[int]] = {}
        for switch in sorted(set((links.places % d).tolist())):
            alike.setdefault(rates[:, switch].tobytes(), []).append(switch)
        if len(alike) * n * n > MAX_COUNTS:
            raise InputError(
                f"With {n} ToRs, at most {MAX_COUNTS // n**2} switches may differ in their links' "
                f"rates, not {len(alike)}."
            )
        members = list(alike.values())
        self.places = [layout.spaced(links.places[np.isin(links.places % d, m)]) for m in members]
        self.rates = np.ascontiguousarray(rates.T[[m[0] for m in members]], np.int32)
        cells = np.array([len(places) for places in self.places], np.int32)[:, None]
        self.room = np.tile(self.rates > 0, 2) * cells
        tors = np.arange(n)
        switch_of = (tors - tors[:, None] - 1) % n % d
        self.round_robin = np.minimum(rates[tors[:, None], switch_of], rates[tors, switch_of])
        np.fill_diagonal(self.round_robin, 0)
        usable = (self.rates > 0).astype(np.int32)
        self.cut_off = (self.round_robin == 0) & (usable.T @ usable > 0) & (tors != tors[:, None])
        self.any_cut_off = bool(self.cut_off.any())
        self.fastest = np.ones((n, n))  # of each pair's circuits, and never 0
        for own in self.rates:
            np.maximum(self.fastest, np.minimum.outer(own, own), out=self.fastest)
        capacity = self.room.astype(np.int64) * np.tile(self.rates, 2)
        self.limits = np.concatenate([self.room.sum(0), capacity.sum(0)], dtype=np.int64)
        # A level is what a pair of weight 2**26 is served, with bits of fraction to make 31.
        self.shift = 26 + 31 - (int(rates.max()) * fabric.cells).bit_length()
        # Each cell of a small fabric counts for much, and beside a large one a walk costs little.
        self.patience = min(max(min(n**3 >> 11, 256), (1 << 24) // n**4), 2048)
        self.most_patience = min(max(n * n >> 1, 512), 8192)


_groups = lru_cache(2)(Groups)


class _Search:
    """Starts from a schedule, less its circuits on dead links, with its pairs joined again."""

    def __init__(self, groups: Groups, cells: NDArray[np.int16], demand: NDArray[np.int64]) -> None:
        n = len(demand)
        self.counts = np.zeros((len(groups.places), n, n), np.int32)
        for group, places in enumerate(groups.places):
            matchings.count_circuits(self.counts[group], places, cells, n)
        self.room, self.served = groups.room.copy(), groups.round_robin.copy()
        self.placement = Placement(self.counts, self.room, groups.rates, self.served, n)
        if groups.any_cut_off:
            # A pair that failed may fit once others have moved, hence the last try.
            needs.reach(
                self.placement, (groups.cut_off & (demand > 0)).astype(np.int64), groups.patience
            )
            for patience in (groups.patience, 0):
                needs.reach(self.placement, groups.cut_off.astype(np.int64), patience)


def optimize(cells: NDArray[np.int16], demand: NDArray[np.int64], links: Links) -> None:
    """Change the demand cells for the best throughput found, which is no less than they had."""
    groups, n = _groups(links, True), len(demand)
    search = _Search(groups, cells, demand)
    weights = np.empty((n, n), np.int32)
    weigh(demand * (search.served > 0) if links.has_dead_links else demand, weights, n)
    level = _highest_level(search.placement, weights, groups)
    needs.top_up(search.placement, weights, groups.shift, level)
    for group, places in enumerate(groups.places):
        counts = search.counts[group]
        allocation.spread(counts, search.room[group], n)
        matchings.rewire(counts, places, cells, n)


def _highest_level(placed: Placement, weights: NDArray[np.int32], groups: Groups) -> int:
    n, shift = len(weights), groups.shift
    step_bits = 6 if n > 16 else 9
    needs.raise_level(placed, weights, shift, 3, 0, _TOP_LEVEL)
    while True:
        level = needs.raise_level(placed, weights, shift, step_bits, groups.patience, _TOP_LEVEL)
        # Long walks are worth their time only where one unlucky pair may be costing an eighth.
        hope = level + (level >> 3) + 1
        if (
            groups.most_patience <= groups.patience
            or hope >= _TOP_LEVEL
            or not needs.may_reach(
                weights, shift, hope, groups.round_robin, groups.fastest, groups.limits, n
            )
        ):
            return level
        enough = level + (level >> 5) + 1
        level = needs.raise_level(placed, weights, shift, step_bits, groups.most_patience, enough)
        if level < enough:
            return level


def repair(cells: NDArray[np.int16], demand: NDArray[np.int64], links: Links) -> None:
    """Take circuits off dead links and rejoin the pairs, keeping all that can be kept."""
    groups, n = _groups(links, False), len(demand)
    circuits = np.zeros((n, n), np.int32)
    matchings.count_circuits(circuits, links.places, cells, n)
    wanted = groups.round_robin + circuits
    search = _Search(groups, cells, demand)
    needs.reach(search.placement, wanted, groups.patience)
    for group, places in enumerate(groups.places):
        matchings.rewire(search.counts[group], places, cells, n)
