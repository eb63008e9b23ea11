"""Finds the ToRs whose queues kept growing to the end of the run, and which queues."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controlplane.model.config import Config
from controlplane.model.rows import unpack
from controlplane.protocol.events import LedgerTotals

_MOST_SAMPLES = 64
_WINDOWS = 4  # of the run's second half; the least backlog must rise from each to the next
_LEAST_CELLS = 4
_LEAST_SHARE = 0.002  # of what was injected meanwhile


class _Sample(NamedTuple):
    period: int
    backlog_bytes: int  # with what overflowed, since a full queue has not stopped growing
    injected_bytes: int
    row: bytes
    rates_bps: list[int]


class Growth(NamedTuple):
    since_period: int
    size_bytes: int
    dsts: list[int]  # empty where the logs do not show which


class BacklogWatch:
    """Keeps evenly spaced samples of one life of a ToR."""

    def __init__(self) -> None:
        self.row = b""
        self.rates_bps: list[int] = []
        self.due_period = 0
        self._spacing = 1
        self._samples: list[_Sample] = []

    def add(self, period: int, ledger: LedgerTotals) -> None:
        backlog = ledger.queued + ledger.lost.get("queue_overflow", 0)
        self._samples.append(_Sample(period, backlog, ledger.injected, self.row, self.rates_bps))
        if len(self._samples) > _MOST_SAMPLES:
            self._samples, self._spacing = self._samples[::2], 2 * self._spacing
        self.due_period = period + self._spacing

    def growth(self, config: Config, tor: int) -> Growth | None:
        if not (width := len(self._samples) // (2 * _WINDOWS)):
            return None
        late = self._samples[-width * _WINDOWS :]
        lows = [
            min(sample.backlog_bytes for sample in late[at : at + width])
            for at in range(0, len(late), width)
        ]
        first, last = late[0], late[-1]
        least = max(
            _LEAST_CELLS * config.fabric.cell_bytes,
            _LEAST_SHARE * (last.injected_bytes - first.injected_bytes),
        )
        grown = last.backlog_bytes - first.backlog_bytes
        # A queue that has begun to drain is no longer growing.
        draining = last.backlog_bytes < late[-width].backlog_bytes
        rises = np.diff(lows)
        # Flows come in lumps, so a queue that is never served may stand still for a window.
        rising = rises.min() > 0 or (rises.min() == 0 and lows[0] > 0 and (rises > 0).sum() > 1)
        if grown < least or draining or not rising:
            return None
        return Growth(first.period, grown, _destinations(first, last, config, tor))


def _destinations(first: _Sample, last: _Sample, config: Config, tor: int) -> list[int]:
    """The backlog estimator's row is a pair's arrivals and its queue, up to a period's capacity."""
    fabric = config.fabric
    capacity = fabric.tor_rates_bps()[tor] * fabric.period_ns / 8e9
    (row_before, steady_before), (row, steady) = (_bytes_of(s, config) for s in (first, last))
    growing = steady > capacity
    if config.estimator == "backlog":
        queued = row - steady
        grew = queued - (row_before - steady_before) > np.maximum(fabric.cell_bytes, queued / 10)
        growing |= grew | (queued > 0.9 * min(capacity, config.queue_bytes))
    wanted = (row > 0) | (steady > 0)
    return np.flatnonzero(wanted if wanted.sum() == 1 else growing).tolist()


def _bytes_of(sample: _Sample, config: Config) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """By destination, for a period: the row, and the steady arrivals."""
    fabric = config.fabric
    row = unpack(sample.row.ljust(2 * fabric.tors, b"\0"), 1, fabric.tors, fabric, config.quantizer)
    rates_bps = sample.rates_bps if len(sample.rates_bps) == fabric.tors else [0] * fabric.tors
    return row[0].astype(np.float64), np.array(rates_bps, np.float64) * fabric.period_ns / 8e9
