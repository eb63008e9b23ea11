"""One period's matchings, with the demand that they were computed for."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from controlplane.schedulers.build import digest_of
from vermilion.scheduling import matrix_loops
from vermilion.scheduling.picture import render_cells


class Schedule:
    """A periodic schedule. Get one from `compute_schedule` or `tor.schedule()`.

    slots:     integer array [slot, switch, source] -> destination, -1 when idle
    demand:    the matrix [source, destination] that it was computed for
    algorithm: the name of the algorithm that computed it
    epoch:     its epoch in a cluster, or None
    tors, switches, k: the fabric

    `digest`, `cells` and `throughput` are worked out when first read.
    """

    def __init__(
        self,
        slots: NDArray[np.int16],
        demand: NDArray[Any],
        fabric: Fabric,
        algorithm: str,
        epoch: int | None = None,
        dead_switches: Collection[int] = (),
        rates_bps: NDArray[np.int64] | None = None,
    ) -> None:
        n = fabric.tors
        if slots.shape[1:] != (fabric.switches, n) or demand.shape != (n, n):
            raise ValueError(f"slots {slots.shape} and demand {demand.shape} do not fit {fabric}")
        self.slots = slots
        self.demand = demand
        self.algorithm = algorithm
        self.epoch = epoch
        self.tors = n
        self.switches = fabric.switches
        self.k = fabric.k
        self._fabric = fabric
        self._dead_switches = tuple(dead_switches)
        self._rates_bps = rates_bps
        self._digest: str | None = None
        self._cells: NDArray[np.int32] | None = None
        self._throughput: float | None = None
        self._whole_demand: NDArray[np.int64] | None = None  # if its maker has scaled it already

    @property
    def digest(self) -> str:
        """16 hex characters, equal for equal `slots` on any machine."""
        if self._digest is None:
            self._digest = digest_of(self.slots)
        return self._digest

    @property
    def cells(self) -> NDArray[np.int32]:
        """The circuits that each pair [source, destination] has in a period, on live switches."""
        if self._cells is None:
            slots = np.ascontiguousarray(live_slots(self), np.int16)
            n = slots.shape[2]
            cells = np.zeros((n, n), np.int32)
            if slots.size:
                matrix_loops.count_cells(slots, cells, n, slots.size // n)
            self._cells = cells
        return self._cells

    @property
    def throughput(self) -> float:
        """The largest θ for which θ times the normalized demand fits, before reconfiguration time.

        Demand is normalized so that its largest row or column sum is all of a ToR's links, dead
        ones included. With no demand at all nothing is left uncarried, and the throughput is 1.
        """
        if self._throughput is None:
            cells, whole = self.cells, self._whole_demand
            n = len(cells)
            if whole is None or len(whole) != n:
                source = np.require(self.demand, np.float64, ["C", "A"]).reshape(n, n)
                whole = np.empty((n, n), np.int64)
                if not matrix_loops.take_demand(source, np.empty((n, n)), whole, n):
                    raise ValueError("demand must be finite and not negative")
            self._whole_demand = None
            carried = matrix_loops.cells_carried(whole, cells, n)
            self._throughput = min(carried / (len(self.slots) * self.switches), 1.0)
        return self._throughput

    def __repr__(self) -> str:
        return render_schedule(self)


def render_schedule(schedule: Schedule, colour: bool | None = False) -> str:
    """Plain unless asked, since a `repr` also ends up in logs and files."""
    epoch = "" if schedule.epoch is None else f"Epoch {schedule.epoch}: "
    header = (
        f"{epoch}{schedule.algorithm} schedule, digest {schedule.digest[:12]}, "
        f"throughput {schedule.throughput:.3f}"
    )
    return render_cells(header, np.asarray(schedule.cells), schedule.slots.shape, colour)


def live_slots(schedule: Schedule) -> NDArray[np.int16]:
    """The slots, without the switches that were dead when they were computed."""
    if schedule._dead_switches:
        return np.delete(schedule.slots, schedule._dead_switches, axis=1)
    return schedule.slots
