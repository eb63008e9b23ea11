"""Where a period's round-robin cells and demand cells lie, and how fast its links are.

A cell's place is slot * switches + switch: its row in a schedule reshaped to [cell, source].
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from controlplane.schedulers.primitives.shifts import spaced_order


def round_robin_places(fabric: Fabric) -> NDArray[np.int32]:
    """In order of shift."""
    cells = np.arange(fabric.tors - 1, dtype=np.int32)
    return cells // fabric.round_robin_width * fabric.switches + cells % fabric.switches


def demand_places(fabric: Fabric) -> NDArray[np.int32]:
    """In order of time."""
    return np.delete(np.arange(fabric.cells, dtype=np.int32), round_robin_places(fabric))


def spaced(places: NDArray[np.int32]) -> NDArray[np.int32]:
    """Reordered so that any run of them is spread over the period."""
    order = np.empty(len(places), np.int32)
    spaced_order(order, 0, len(order))
    return places[order]


@lru_cache(8)
def link_rates(fabric: Fabric) -> NDArray[np.int64]:
    """The fabric's own, as [tor, switch]."""
    rates_bps = np.array(fabric.link_rates_bps(), np.int64)
    rates_bps.flags.writeable = False
    return rates_bps
