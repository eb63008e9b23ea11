"""Smooths queue counters into an estimate of demand, in bytes a period."""

import numpy as np
from numpy.typing import NDArray

from controlplane.fabric import Fabric

_ONE = 1 << 12  # the weight is fixed-point, so every platform rounds alike
_MOST_PERIODS = 4
_MOST_BYTES = 1 << 50


class Estimator:
    """An EWMA of arrivals, and optionally of backlog. It takes one ToR's row or a whole matrix."""

    def __init__(self, fabric: Fabric, weight: float, *, with_backlog: bool) -> None:
        self._weight = max(1, round(weight * _ONE))
        self._with_backlog = with_backlog
        self._period_bytes = fabric.tor_bps * fabric.period_ns // 8_000_000_000
        self._ceiling = min(_MOST_PERIODS * self._period_bytes, _MOST_BYTES)
        self.estimate: NDArray[np.int64] = np.zeros(fabric.tors, dtype=np.int64)

    def update(self, arrived: NDArray[np.int64], backlog: NDArray[np.int64]) -> NDArray[np.int64]:
        """Fold in one period's arrivals, and what was still queued at its end."""
        # The caps keep one huge flow or queue from starving every other pair for long.
        if self._with_backlog:
            arrived = arrived + np.minimum(backlog, self._period_bytes)
        sample = np.minimum(arrived, self._ceiling)
        # Rounding down lets an idle pair reach zero; the second term keeps a trickle visible.
        smoothed = (self._weight * sample + (_ONE - self._weight) * self.estimate) // _ONE
        estimate: NDArray[np.int64] = np.maximum(smoothed, sample > 0)
        self.estimate = estimate
        return estimate
