"""The rotor with ideal routing: a maximum concurrent flow on the complete graph.

The LP has a variable for each path, and paths are added only while the edges' dual prices show
that they would help. The prices also bound the optimum, so the answer is checked, not assumed.
"""

import warnings
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeWarning, linprog
from scipy.sparse import csc_array
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from controlplane.model.errors import VermilionError

_GAP = 1e-6  # between the routing found and the bound, as a share

Matrix = NDArray[np.float64]
Route = tuple[int, ...]


def multihop_throughput(demand: Matrix) -> float:
    """For a demand whose busiest row or column sums to 1, over edges of capacity 1/(n-1)."""
    load = demand * (len(demand) - 1)  # in edges
    routes = _two_hop_routes(load)
    while True:
        congestion, prices = _route(load, sorted(routes))
        distances, before = floyd_warshall(
            csgraph_from_dense(prices, null_value=np.inf), return_predecessors=True
        )
        # No routing is less congested than the busiest ToR, nor cheaper than the shortest paths.
        bound = max(1.0, (load * np.where(load > 1, distances, prices)).sum() / prices.sum())
        if congestion <= bound * (1 + _GAP):
            return min(1.0, round(1 / congestion, 9))
        known = len(routes)
        for source, destination in np.argwhere((load > 1) & (distances < prices)).tolist():
            route = [destination]
            while route[-1] != source:
                route.append(int(before[source, route[-1]]))
            routes.add(tuple(reversed(route)))
        if len(routes) == known:
            raise VermilionError("HiGHS could not prove its multi-hop routing to be the best.")


def _two_hop_routes(load: Matrix) -> set[Route]:
    """A pair that fits its own edge loses nothing by keeping to it, so only the others detour."""
    return {
        (source, relay, destination)
        for source, destination in np.argwhere(load > 1).tolist()
        for relay in range(len(load))
        if relay not in (source, destination)
    }


def _route(load: Matrix, routes: list[Route]) -> tuple[float, Matrix]:
    """The least congestion with these detours, and each edge's price.

    A variable is the load that leaves its own edge for a detour, and the last is the congestion.
    """
    tors = len(load)
    edges = tors * tors
    entries = [(edge, len(routes), -1) for edge in range(edges)]
    for column, route in enumerate(routes):
        own = route[0] * tors + route[-1]
        entries += [(own, column, -1), (edges + own, column, 1)]
        entries += [(start * tors + end, column, 1) for start, end in pairwise(route)]
    rows, columns, values = np.array(entries).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)  # SciPy warns, and passes the option on
        solution = linprog(
            np.append(np.zeros(len(routes)), 1),
            A_ub=csc_array((values, (rows, columns)), shape=(2 * edges, len(routes) + 1)),
            b_ub=np.concatenate([-load.ravel(), load.ravel()]),
            method="highs-ipm",
            # A vertex's prices are lopsided, and call for many rounds of useless paths.
            options={"run_crossover": "off", "ipm_optimality_tolerance": 1e-10},
        )
    if not solution.success:
        raise VermilionError(f"HiGHS could not route the demand: {solution.message}")
    prices = np.maximum(-solution.ineqlin.marginals[:edges], 0)
    return float(solution.fun), prices.reshape(tors, tors)
