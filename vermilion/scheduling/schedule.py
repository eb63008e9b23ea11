"""One period's matchings, with the demand that they were computed for."""

from collections.abc import Collection
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controlplane.fabric import Fabric
from controlplane.schedulers import digest_of


class Schedule:
    """A periodic schedule. Get one from `compute_schedule` or `tor.schedule()`."""

    def __init__(
        self,
        slots: NDArray[np.int16],
        demand: NDArray[Any],
        fabric: Fabric,
        algorithm: str,
        epoch: int | None = None,
        dead_switches: Collection[int] = (),
    ) -> None:
        self.slots = slots
        self.demand = demand
        self.algorithm = algorithm
        self.epoch = epoch
        self.tors = fabric.tors
        self.switches = fabric.switches
        self.k = fabric.k
        self._fabric = fabric
        self._dead_switches = dead_switches

    @cached_property
    def digest(self) -> str:
        return digest_of(self.slots)

    @cached_property
    def cells(self) -> NDArray[np.int32]:
        n = self.tors
        live = np.delete(self.slots, list(self._dead_switches), axis=1).reshape(-1, n)
        pairs = (np.arange(n) * n + live)[live >= 0]
        return np.bincount(pairs, minlength=n * n).reshape(n, n).astype(np.int32)

    @cached_property
    def throughput(self) -> float:
        demand = self.demand.astype(float)
        np.fill_diagonal(demand, 0)
        if not demand.any():
            return 1.0
        demand /= demand.max()
        demand /= max(demand.sum(0).max(), demand.sum(1).max())
        return float((self.cells[demand > 0] / demand[demand > 0]).min() / self._fabric.cells)

    def __repr__(self) -> str:
        return str(import_module("vermilion.display.schedule").render_schedule(self))
