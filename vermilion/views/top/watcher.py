"""Samples a running cluster, and remembers enough of it to show recent epochs and rates."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from controlplane.model.config import Config
from controlplane.model.errors import VermilionError
from controlplane.model.names import is_tor
from controlplane.protocol.commands import GetView, Status, View
from controlplane.protocol.computation import plain_rotor
from controlplane.runtime.recorder import RECENT
from vermilion.client.attachment import Attachment
from vermilion.client.status import ClusterStatus, summarise
from vermilion.views.epochs import due_period
from vermilion.views.matrices import Matrix, circuits_bps, to_bps

REMEMBERED_EPOCHS = 500
_RATE_SAMPLES = 3


@dataclass(frozen=True)
class Sample:
    status: ClusterStatus
    outcomes: dict[int, str]  # by epoch: unanimous, majority or skipped
    rates_bps: tuple[float, float] | None  # offered and delivered, on the fabric clock
    maps_bps: tuple[Matrix, Matrix] | None  # demand and circuits


class EpochLog:
    """Outcomes, judged from the few epochs that each agent's answer covers."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.outcomes: dict[int, str] = {}

    def update(self, status: ClusterStatus, answers: dict[str, Status]) -> None:
        tors = [answer for name, answer in answers.items() if is_tor(name)]
        switches = [answer for name, answer in answers.items() if not is_tor(name)]
        won = {item.epoch: item.digest for a in switches for item in a.activated.values()}
        votes = [(a.ledger.first_period, {c.epoch: c.digest for c in a.computed}) for a in tors]
        # With a switch that is up but silent, no one can say that nothing was activated.
        all_heard = all(is_tor(name) or name in answers for name in status.lagging)
        first_seen = min((a.ledger.first_period for a in switches), default=status.period - 1)
        delay = due_period(0, self._config)
        oldest = status.period - RECENT + 2
        for epoch in range(max(0, oldest), status.period):
            if epoch % self._config.stride or self.outcomes.get(epoch, "skipped") != "skipped":
                continue
            if epoch in won:
                agree = all(own.get(epoch) == won[epoch] for born, own in votes if born <= epoch)
                self.outcomes[epoch] = "unanimous" if agree else "majority"
            elif all_heard and first_seen <= epoch + delay < status.period:
                self.outcomes[epoch] = "skipped"
        for old in [epoch for epoch in self.outcomes if epoch < status.period - REMEMBERED_EPOCHS]:
            del self.outcomes[old]


class Meter:
    """Rates from the ToRs' ledgers, which must be read at the same point of different periods."""

    def __init__(self, config: Config) -> None:
        self._period_ns = config.fabric.period_ns
        self._readings: deque[dict[tuple[str, int], tuple[int, int, int]]] = deque(
            maxlen=_RATE_SAMPLES
        )

    def read(self, answers: dict[str, Status]) -> None:
        self._readings.append(
            {
                (name, a.pid): (a.period, a.ledger.injected_earlier, a.ledger.delivered_earlier)
                for name, a in answers.items()
                if is_tor(name)
            }
        )

    def rates_bps(self) -> tuple[float, float] | None:
        rates = []
        for life, now in self._readings[-1].items() if self._readings else ():
            then = next(reading[life] for reading in self._readings if life in reading)
            periods, *sizes = np.subtract(now, then, dtype=np.float64)
            if periods > 0:
                rates.append(np.array(sizes) * 8e9 / (periods * self._period_ns))
        if not rates:
            return None
        offered, delivered = np.sum(rates, axis=0)
        return float(offered), float(delivered)


class Watcher:
    """Each sample costs every agent one answer, and one ToR a second."""

    def __init__(self, attached: Attachment) -> None:
        self._attached = attached
        self._epochs = EpochLog(attached.config)
        self._meter = Meter(attached.config)
        self._turn = 0

    def sample(self, *, on_beat: bool) -> Sample:
        attached = self._attached
        roster = attached.roster()
        answers = attached.statuses(attached.awake(roster))
        status = summarise(attached.run, roster, answers)
        self._epochs.update(status, answers)
        if on_beat:
            self._meter.read(answers)
        maps = self._maps(status, answers)
        return Sample(status, self._epochs.outcomes, self._meter.rates_bps(), maps)

    def _maps(
        self, status: ClusterStatus, answers: dict[str, Status]
    ) -> tuple[Matrix, Matrix] | None:
        """From a ToR that holds what the switches run. They take turns, to share the work."""
        holders = [
            name
            for name, answer in answers.items()
            if is_tor(name)
            and (status.epoch is None or answer.epoch is not None)
            and name not in status.outvoted + status.lagging
        ]
        for _ in holders[:3]:
            self._turn += 1
            with suppress(VermilionError):  # it may have died since it answered
                view = self._attached.ask_one(holders[self._turn % len(holders)], GetView())
                if isinstance(view, View) and (view.active or status.epoch is None):
                    return _maps_of(view, self._attached.config)
        return None


def _maps_of(view: View, config: Config) -> tuple[Matrix, Matrix]:
    fabric, rates_bps = config.fabric, None
    if view.active:
        if view.active.rates_bps:
            rates_bps = np.frombuffer(view.active.rates_bps, np.int64).reshape(fabric.tors, -1)
        demand, slots = view.active.demand, np.frombuffer(view.active.slots, np.int16)
    else:
        demand, slots = view.gathered or bytes(8 * fabric.tors**2), plain_rotor(fabric)
    square = np.frombuffer(demand, np.int64).reshape(fabric.tors, fabric.tors)
    return to_bps(square, fabric), circuits_bps(slots, fabric, rates_bps)
