"""The cycles of matchings that the oblivious systems run, whatever the traffic."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from controlplane.model.fabric import Fabric
from vermilion.traffic.draws import generator, uniform

Circuits = NDArray[np.int16]  # [slot, switch, source] -> destination, or -1 when idle


def rotor_cycle(fabric: Fabric) -> Circuits:
    """The shifts 1 to n-1 over and over, with no switch ever idle."""
    tors = fabric.tors
    cells = np.arange((tors - 1) * fabric.switches).reshape(tors - 1, fabric.switches, 1)
    return ((np.arange(tors) + cells % (tors - 1) + 1) % tors).astype(np.int16)


def opera_cycle(fabric: Fabric, seed: int) -> Circuits:
    """Each slot brings one new matching and retires the oldest. A slot lists the newest first."""
    count = fabric.tors - 1
    ages = np.arange(fabric.switches)
    return _random_matchings(fabric.tors, seed)[(np.arange(count)[:, np.newaxis] - ages) % count]


def expander_distances(cycle: Circuits) -> NDArray[np.int16]:
    """[slot, destination, ToR] -> hops without the switch that reconfigures, -1 with no path."""
    slots, _, tors = cycle.shape
    distances = np.empty((slots, tors, tors), dtype=np.int16)
    for slot, matchings in enumerate(cycle):
        backwards = np.zeros((tors, tors))
        backwards[matchings[1:], np.arange(tors)] = 1
        # From a dense matrix SciPy picks 32-bit indices, the only kind that older csgraphs take.
        hops = shortest_path(csr_array(backwards), unweighted=True)
        distances[slot] = np.nan_to_num(hops, posinf=-1)
    return distances


def _random_matchings(tors: int, seed: int) -> NDArray[np.int16]:
    """n-1 matchings that join each pair once. Shifts would too, but they expand poorly."""
    costs = uniform(generator(seed), tors * tors).reshape(tors, tors)
    np.fill_diagonal(costs, np.inf)
    matchings = np.empty((tors - 1, tors), dtype=np.int16)
    for matching in matchings:  # the unused pairs form a regular graph, which always has one more
        sources, matching[:] = linear_sum_assignment(costs)
        costs[sources, matching] = np.inf
    return matchings
