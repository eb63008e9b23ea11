"""A simulation's figures, with every flow counted whether it finished or not."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.fct.simulation import Completions


def percentile(
    times_ns: NDArray[np.float64], finished: NDArray[np.bool_], percent: str
) -> tuple[float, bool]:
    """The nearest-rank percentile, and whether it is only a lower bound.

    An unfinished flow's time is its age at the end. The figure is exact only if it would be the
    same were those flows never to finish.
    """
    rank = math.ceil(len(times_ns) * Fraction(percent) / 100) - 1
    least = np.partition(times_ns, rank)[rank]
    most = np.partition(np.where(finished, times_ns, np.inf), rank)[rank]
    return float(least), bool(most > least)


def summarize(
    outcome: Completions,
    flows: NDArray[np.int64],
    edges_bytes: tuple[int, ...],
    percents: list[str],
) -> Result:
    finished = np.isfinite(outcome.finish_ns)
    times_ns = np.where(finished, outcome.finish_ns, outcome.end_ns).astype(np.float64)
    times_ns -= np.minimum(outcome.start_ns, outcome.end_ns)
    bins = np.searchsorted(edges_bytes, flows[:, 3], side="right")
    by_size = [
        {"from_bytes": low, "below_bytes": high}
        | _times(times_ns[bins == at], finished[bins == at], percents)
        for at, (low, high) in enumerate(pairwise((0, *edges_bytes, None)))
    ]
    reached = sum(outcome.hop_bytes)
    shares = [size / reached for size in outcome.hop_bytes]
    return _times(times_ns, finished, percents) | {
        "by_size": by_size,
        "downlink_utilization": outcome.downlink_utilization,
        "uplink_utilization": outcome.uplink_utilization,
        "mean_hops": sum(hops * share for hops, share in enumerate(shares)) if reached else None,
        "hop_shares": shares,
        "bytes": {
            "injected": outcome.injected_bytes,
            "delivered": outcome.delivered_bytes,
            "queued": outcome.queued_bytes,
        },
    }


def _times(
    times_ns: NDArray[np.float64], finished: NDArray[np.bool_], percents: list[str]
) -> Result:
    figures: Result = {"flows": len(times_ns), "unfinished": int((~finished).sum())}
    for percent in percents:
        value, is_bound = (
            percentile(times_ns, finished, percent) if len(times_ns) else (None, False)
        )
        figures[f"p{percent}_ns"] = None if value is None else round(value, 3)
        figures[f"p{percent}_is_lower_bound"] = is_bound
    return figures
