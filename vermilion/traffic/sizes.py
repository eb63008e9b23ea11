"""Distributions of flow sizes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vermilion.traffic.body import find_body
from vermilion.traffic.delimited import read_table
from vermilion.traffic.draws import uniform
from vermilion.traffic.source import decode, read_bytes, source_name

_MAX_BYTES = 1e15


@dataclass(frozen=True)
class FlowSizes:
    """A cumulative distribution, linear between its points."""

    sizes_bytes: tuple[float, ...]
    shares: tuple[float, ...]
    """The share of flows no larger than each size. It rises from 0 to 1."""

    @property
    def mean_bytes(self) -> float:
        sizes = np.array(self.sizes_bytes)
        return float(np.diff(self.shares) @ (sizes[1:] + sizes[:-1]) / 2)

    def sample(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        """Sizes in whole bytes, at least one each."""
        sizes = np.interp(uniform(rng, count), self.shares, self.sizes_bytes)
        return np.maximum(np.rint(sizes), 1).astype(np.int64)


# The web-search workload of the DCTCP paper (Alizadeh and others, SIGCOMM 2010), as tabulated by
# HPCC (github.com/alibaba-edu/High-Precision-Congestion-Control).
WEB_SEARCH = FlowSizes(
    sizes_bytes=(0, 1e4, 2e4, 3e4, 5e4, 8e4, 2e5, 1e6, 2e6, 5e6, 1e7, 3e7),
    shares=(0, 0.15, 0.2, 0.3, 0.4, 0.53, 0.6, 0.7, 0.8, 0.9, 0.97, 1),
)


def read_flow_sizes(path: str | Path) -> FlowSizes:
    """Rows of a size in bytes and the cumulative percent, or fraction, of flows up to that size."""
    name = source_name(path)
    body = find_body(read_table(decode(read_bytes(path), name), name))
    table, rows = body.table, body.rows
    if table.width(rows.start) == 1 and len(rows) > 1:
        raise table.error(rows.start, 1, "each row needs a size and a cumulative share")
    table.check_width(rows, 2)
    points = table.numbers(rows, (0, 1))
    for column, what in enumerate(("sizes", "cumulative shares")):
        if len(falls := np.flatnonzero(np.diff(points[:, column]) < 0)):
            raise table.error(rows[int(falls[0]) + 1], column, f"the {what} must not fall")
    sizes, shares = points.T
    if not any(math.isclose(shares[-1], whole, rel_tol=1e-3) for whole in (1, 100)):
        problem = f"the last cumulative share must be 1 or 100, not {shares[-1]:g}"
        raise table.error(rows[-1], 1, problem)
    if not 1 < sizes[-1] <= _MAX_BYTES:
        problem = f"the largest size must be above 1 byte and at most {_MAX_BYTES:g}"
        raise table.error(rows[-1], 0, problem)
    # Flows below the first point all have its size.
    distribution = FlowSizes(
        (float(sizes[0]), *sizes.tolist()), (0.0, *(shares / shares[-1]).tolist())
    )
    if distribution.mean_bytes < 1:
        raise table.error(rows[-1], 0, "the mean size is under one byte")
    return distribution
