"""Bytes offered, delivered and queued in each period, from the ToRs' cumulative ledgers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controlplane.model.names import tor_names
from vermilion.analysis.lives import UNSEEN
from vermilion.views.recording import Recording


@dataclass(frozen=True)
class Volumes:
    """One entry for each of the recording's epochs; NaN where a ToR's lines are missing."""

    offered_bytes: NDArray[np.float64]
    delivered_bytes: NDArray[np.float64]
    queued_bytes: NDArray[np.float64]  # at the ToRs, after the period's first message


def measure_volumes(recording: Recording) -> Volumes:
    span = recording.epochs
    edges = np.arange(span.start, span.stop + 1)
    offered, delivered, queued = np.zeros((3, len(span)))
    for born, flat in recording.collector.ledgers:
        ledgers = np.array(flat).reshape(-1, 6)
        ledgers = ledgers[(ledgers[:, 0] >= born) & (ledgers[:, 0] <= span.stop)]
        if not len(ledgers):
            continue
        # A period's first ledger closes the period before, and a life's last its own.
        periods, firsts = np.unique(ledgers[:, 0], return_index=True)
        _, injected, arrived, waiting, *_ = ledgers[firsts].T
        # Interpolation spreads what came while a ToR was frozen over the time that it slept.
        marks = [born, *periods[periods > born], periods[-1] + 1]
        offered += np.diff(np.interp(edges, marks, [0, *injected[periods > born], ledgers[-1, 4]]))
        settled = periods - 1 > born
        marks = [born, *(periods[settled] - 1), periods[-1] + 1]
        delivered += np.diff(np.interp(edges, marks, [0, *arrived[settled], ledgers[-1, 5]]))
        queued += np.interp(edges[:-1], periods, waiting, left=0, right=0)
    for name in tor_names(recording.config.fabric):
        if (history := recording.evidence.histories[name]).unseen:
            unseen = history.states(span.start, span.stop, 0.99) == UNSEEN
            offered[unseen] = delivered[unseen] = queued[unseen] = np.nan
    return Volumes(offered, delivered, queued)
