"""How long traffic waits for a circuit, in slots.

Traffic arrives at a uniformly random time and waits for the start of the next slot in which its
pair has a circuit. Means are weighted by demand, or equally when there is none. A pair with demand
and no circuit waits for ever.
"""

import numpy as np
from numpy.typing import NDArray

from vermilion.scheduling.schedule import Schedule, live_slots


def mean_wait_slots(schedule: Schedule) -> float:
    """The demand-weighted mean wait."""
    squares, _ = _gaps(schedule)
    return _weighted_mean(schedule, squares / (2 * len(schedule.slots)))


def even_wait_slots(schedule: Schedule) -> float:
    """The mean wait if each pair's circuits were evenly spaced, at most one to a slot."""
    period = len(schedule.slots)
    with np.errstate(divide="ignore"):
        return _weighted_mean(schedule, period / (2 * np.minimum(schedule.cells, period)))


def longest_wait_slots(schedule: Schedule) -> float:
    """The longest wait of any pair with demand."""
    _, longest = _gaps(schedule)
    return float(longest[_weights(schedule) > 0].max())


def _gaps(schedule: Schedule) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each pair, the sum of the squared gaps between its circuits, and the longest gap."""
    n, period = schedule.tors, len(schedule.slots)
    slots = live_slots(schedule)
    sources = np.arange(n) * n
    last = np.zeros(n * n, np.int64)
    squares, longest = np.zeros(n * n), np.zeros(n * n)
    for time in range(-period, period):  # the first lap only finds each pair's last circuit
        matchings = slots[time]
        pairs = (sources + matchings)[matchings >= 0]
        if time >= 0:
            gaps = time - last[pairs]
            squares[pairs] += gaps * gaps  # a pair on two switches at once is counted once
            longest[pairs] = np.maximum(longest[pairs], gaps)
        last[pairs] = time
    unconnected = longest == 0
    squares[unconnected] = longest[unconnected] = np.inf
    return squares.reshape(n, n), longest.reshape(n, n)


def _weights(schedule: Schedule) -> NDArray[np.float64]:
    pairs = ~np.eye(schedule.tors, dtype=bool)
    demand = np.where(pairs, schedule.demand, 0.0)
    return demand if demand.any() else pairs.astype(np.float64)


def _weighted_mean(schedule: Schedule, waits: NDArray[np.float64]) -> float:
    weights = _weights(schedule)
    waits, weights = waits[weights > 0], weights[weights > 0]
    if np.isinf(waits).any():
        return np.inf
    return float(np.average(waits, weights=weights / weights.max()))
