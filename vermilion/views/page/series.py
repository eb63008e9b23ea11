"""The numbers behind the page's charts, cut down to a size that can be mailed."""

import math
from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controlplane.model.names import agent_names, switch_names, tor_names
from vermilion.analysis.lives import DOWN, UNSEEN
from vermilion.text.units import format_size
from vermilion.views.epochs import Epoch, due_period
from vermilion.views.recording import Recording
from vermilion.views.volumes import measure_volumes

MOST_COLUMNS = 10_000
MOST_MARKS = 600_000  # in the grid of agents by epochs
SIZE_CLASSES = (100_000, 1_000_000, 10_000_000)
_CDF_POINTS = 400
_PARTS = ("latency_ms", "gather_ms", "compute_ms", "vote_ms", "wait_ms")

Values = NDArray[np.float64]


class Mark(IntEnum):
    """Where epochs share a column, the highest shows. page.js has them in the same order."""

    NOT_DUE = 0
    UNFINISHED = 1
    AGREED = 2
    UNKNOWN = 3
    UNCOMMITTED = 4
    OUTVOTED = 5
    MISSED = 6
    DOWN = 7


_OUTCOME_MARKS = {
    "unanimous": Mark.AGREED,
    "majority": Mark.OUTVOTED,
    "committed": Mark.UNKNOWN,
    "skipped": Mark.MISSED,
    "not_due": Mark.NOT_DUE,
    "unfinished": Mark.UNFINISHED,
    "unknown": Mark.UNKNOWN,
}


def epochs_per_column(recording: Recording) -> int:
    rows = len(recording.evidence.histories) + 1
    return max(1, math.ceil(len(recording.epochs) / min(MOST_COLUMNS, MOST_MARKS // rows)))


def time_series(recording: Recording, epochs: list[Epoch]) -> dict[str, object]:
    step, span = epochs_per_column(recording), recording.epochs
    starts = np.arange(0, len(span), step)
    widths = np.diff(starts, append=len(span))
    slowest = [max(epochs[at : at + step], key=lambda e: e.latency_ms or 0) for at in starts]
    skews = np.array([epoch.skew_ms for epoch in epochs], dtype=np.float64)
    volumes = measure_volumes(recording)
    volumes.delivered_bytes[-1] = np.nan  # it holds the links' draining too, and so is no rate

    def mean_gbps(sizes: Values) -> list[float | None]:
        means = np.add.reduceat(sizes, starts) / widths
        return _rounded(means * 8 / recording.config.fabric.period_ns)

    grid = np.maximum.reduceat(agreement_grid(recording, epochs), starts, axis=1) + ord("0")
    return {
        "first": span.start,
        "end": span.stop,
        "step": step,
        "agents": ["epoch", *agent_names(recording.config.fabric)],
        "grid": [row.tobytes().decode() for row in grid],
        **{part: [getattr(epoch, part) for epoch in slowest] for part in _PARTS},
        "skew_ms": _rounded(np.fmax.reduceat(skews, starts)),
        "offered_gbps": mean_gbps(volumes.offered_bytes),
        "delivered_gbps": mean_gbps(volumes.delivered_bytes),
        "queued_mb": _rounded(np.maximum.reduceat(volumes.queued_bytes, starts) / 1e6),
    }


def agreement_grid(recording: Recording, epochs: list[Epoch]) -> NDArray[np.uint8]:
    """A row for the epochs' outcomes, and then one for each agent."""
    span, config, evidence = recording.epochs, recording.config, recording.evidence
    tors, delay = config.fabric.tors, due_period(0, config)
    grid = np.full((1 + len(evidence.histories), len(span)), Mark.MISSED, dtype=np.uint8)
    grid[0] = [_OUTCOME_MARKS[epoch.outcome] for epoch in epochs]
    needed = 0.9 + config.compute_delay_periods
    for row, name in enumerate(tor_names(config.fabric), start=1):
        _mark_absences(grid[row], evidence.histories[name].states(span.start, span.stop, needed))
    for row, name in enumerate(switch_names(config.fabric), start=1 + tors):
        states = evidence.histories[name].states(span.start + delay, span.stop + delay, 0.5)
        _mark_absences(grid[row], states)
        activated = [item.epoch - span.start for item in evidence.activations[name]]
        grid[row, [column for column in activated if 0 <= column < len(span)]] = Mark.AGREED
    for column, epoch in enumerate(epochs):
        for (digest, _), voters in evidence.computed.get(epoch.epoch, {}).items():
            packed = np.frombuffer(voters.to_bytes(tors // 8 + 1, "little"), np.uint8)
            rows = 1 + np.flatnonzero(np.unpackbits(packed, bitorder="little"))
            lost = Mark.OUTVOTED if epoch.digest else Mark.UNCOMMITTED
            grid[rows, column] = Mark.AGREED if digest == epoch.digest else lost
    grid[:, grid[0] == Mark.UNFINISHED] = Mark.UNFINISHED
    idle = grid[0] == Mark.NOT_DUE
    grid[:, idle] = np.where(grid[:, idle] == Mark.DOWN, Mark.DOWN, Mark.NOT_DUE)
    return grid


def _mark_absences(row: NDArray[np.uint8], states: NDArray[np.int8]) -> None:
    row[states == DOWN] = Mark.DOWN
    row[states == UNSEEN] = Mark.UNKNOWN


def flow_classes(recording: Recording) -> dict[str, Values]:
    """The completion times of each class of size that has any, in microseconds."""
    times_us = recording.flows.fct_us
    classes = np.searchsorted(SIZE_CLASSES, recording.flows.size_bytes)
    bounds = [format_size(size) for size in SIZE_CLASSES]
    labels = [f"up to {bounds[0]}"]
    labels += [f"{low} to {high}" for low, high in pairwise(bounds)]
    labels.append(f"over {bounds[-1]}")
    return {label: times_us[classes == at] for at, label in enumerate(labels) if at in classes}


def flow_curves(recording: Recording) -> list[dict[str, object]]:
    curves: list[dict[str, object]] = []
    for label, times_us in flow_classes(recording).items():
        ranks = np.unique(np.linspace(0, len(times_us) - 1, _CDF_POINTS).round().astype(int))
        shares = _rounded(100 * (ranks + 1) / len(times_us))
        curves.append({"label": label, "us": _rounded(np.sort(times_us)[ranks]), "share": shares})
    return curves


def _rounded(values: Values) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value:.4g}") for value in values.tolist()]
