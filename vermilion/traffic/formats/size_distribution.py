"""Distributions of flow sizes, as a table."""

import math
from pathlib import Path

import numpy as np

from vermilion.traffic.formats.data_rows import find_data_rows
from vermilion.traffic.formats.delimited import read_table
from vermilion.traffic.formats.source import decode, read_bytes, source_name
from vermilion.traffic.sizes import FlowSizes

_MAX_BYTES = 1e15


def read_flow_sizes(path: str | Path) -> FlowSizes:
    """Rows of a size in bytes and the cumulative percent, or fraction, of flows up to that size."""
    name = source_name(path)
    data = find_data_rows(read_table(decode(read_bytes(path), name), name))
    table, rows = data.table, data.rows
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
