"""The cycles of matchings that the oblivious systems run, whatever the traffic."""

from collections.abc import Callable
from itertools import chain, count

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


def opera_cycle(fabric: Fabric, seed: int, *, two_way: bool = False) -> Circuits:
    """Each slot brings one new matching and retires the oldest. A slot lists the newest first."""
    matchings = (_random_pairings if two_way else _random_matchings)(fabric.tors, seed)
    slots, ages = len(matchings), np.arange(fabric.switches)
    return matchings[(np.arange(slots)[:, np.newaxis] - ages) % slots]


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


def _random_pairings(tors: int, seed: int) -> NDArray[np.int16]:
    """Matchings of two-way circuits that join each pair once. The odd ToR out is its own peer."""
    rng, even = generator(seed), tors + tors % 2
    draws = chain.from_iterable(uniform(rng, 4096).tolist() for _ in count())
    while not (peers := _climb(even, lambda items: items[int(next(draws) * len(items))])):
        pass
    pairings = np.array(peers, dtype=np.int16)[:, :tors]
    return np.where(pairings < tors, pairings, np.arange(tors, dtype=np.int16))


def _climb(tors: int, pick: Callable[[list[int]], int]) -> list[list[int]] | None:
    """Dinitz and Stinson's hill climb: add a circuit, and drop the one in its way, if any.

    It can get stuck, though rarely, and then gives None.
    """
    peers = [[-1] * tors for _ in range(tors - 1)]  # [matching][ToR]
    matching_of: dict[tuple[int, int], int] = {}
    unjoined = [[peer for peer in range(tors) if peer != tor] for tor in range(tors)]
    open_matchings = [list(range(tors - 1)) for _ in range(tors)]
    open_tors = [list(range(tors)) for _ in range(tors - 1)]

    def join(matching: int, *ends: int) -> None:
        for tor, peer in (ends, ends[::-1]):
            peers[matching][tor], matching_of[tor, peer] = peer, matching
            unjoined[tor].remove(peer)
            open_matchings[tor].remove(matching)
            open_tors[matching].remove(tor)

    def part(*ends: int) -> None:
        for tor, peer in (ends, ends[::-1]):
            matching = matching_of.pop((tor, peer))
            peers[matching][tor] = -1
            unjoined[tor].append(peer)
            open_matchings[tor].append(matching)
            open_tors[matching].append(tor)

    for _ in range(20 * tors * tors):
        if not (unfinished := [tor for tor in range(tors) if unjoined[tor]]):
            return peers
        for tor in (tor for tor in unfinished if unjoined[tor]):
            matching = pick(open_matchings[tor])
            peer = pick(open_tors[matching] if pick([0, 1]) else unjoined[tor])
            if peer == tor:
                continue
            if peers[matching][peer] >= 0:
                part(peer, peers[matching][peer])
            elif (tor, peer) in matching_of:
                part(tor, peer)
            join(matching, tor, peer)
    return None
