"""An epoch's demand and circuits, rebuilt from the rows that the ToRs logged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controlplane.model.config import ALGORITHMS
from controlplane.model.fabric import Fabric
from controlplane.model.names import tor_name
from controlplane.protocol.computation import compute, demand_of, links_in, pack_row
from vermilion.views.epochs import missing_rows
from vermilion.views.recording import Recording

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Rebuilt:
    demand_bps: Matrix
    circuits_bps: Matrix
    dead_tors: tuple[int, ...]
    dead_switches: tuple[int, ...]


def to_bps(bytes_a_period: NDArray[np.integer], fabric: Fabric) -> Matrix:
    return bytes_a_period.astype(np.float64) * (8e9 / fabric.period_ns)


def circuits_bps(slots: NDArray[np.int16], fabric: Fabric) -> Matrix:
    """What a schedule can carry from each source to each destination."""
    tors = fabric.tors
    cells = slots.reshape(-1, tors)
    pairs = (np.arange(tors) * tors + cells)[cells >= 0]
    counts = np.bincount(pairs, minlength=tors * tors).reshape(tors, tors)
    np.fill_diagonal(counts, 0)
    return to_bps(counts * fabric.cell_bytes, fabric)


def rebuild(recording: Recording, epoch: int) -> Rebuilt | None:
    """None unless the rows give the very digest that the switches ran."""
    config, activations = recording.config, recording.periods.by_epoch.get(epoch)
    if not activations or (missing := missing_rows(recording, epoch)) is None:
        return None
    rows = {}
    for tor in sorted(set(range(config.fabric.tors)).difference(missing)):
        if (row := _row_of(recording, tor, epoch)) is None:
            return None
        rows[tor] = row
    if rows and recording.evidence.run.info.format == 1:  # its schedules knew only dead switches
        dead = sum(1 << switch for switch in links_in(rows, config.fabric)[0])
        tail = pack_row(bytearray(), config, dead)
        rows = {tor: row[: -len(tail)] + tail for tor, row in rows.items()}
    if not rows or config.algorithm not in ALGORITHMS:  # reading a run never runs a user's code
        return None
    if (candidate := compute(rows, config)).digest != activations[0].digest:
        return None
    return Rebuilt(
        to_bps(demand_of(rows, config), config.fabric),
        circuits_bps(candidate.slots, config.fabric),
        missing,
        tuple(candidate.dead_switches),
    )


def _row_of(recording: Recording, tor: int, epoch: int) -> bytes | None:
    """A stale row could give the same digest, so no line may be missing since it was logged."""
    rows, history = recording.collector.rows, recording.evidence.histories[tor_name(tor)]
    if history.unseen and not history.saw_all_of(rows.since(tor, epoch) + 0.5, epoch + 0.6):
        return None
    return rows.at(tor, epoch)
