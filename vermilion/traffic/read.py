"""Reading a traffic file."""

import sys
from pathlib import Path

import numpy as np

from controlplane.errors import unknown
from vermilion.traffic.arrays import matrix_from_array
from vermilion.traffic.contents import Coflow, CoflowTrace, Contents, HostFlows
from vermilion.traffic.options import ReadOptions
from vermilion.traffic.patterns import PATTERNS


def source_name(source: str | Path) -> str:
    return "<stdin>" if source == "-" else Path(source).name


def read_traffic(source: str | Path, options: ReadOptions) -> Contents:
    if source != "-" and not Path(source).exists():
        raise unknown("traffic pattern or file", str(source), PATTERNS)
    text = sys.stdin.read() if source == "-" else Path(source).read_text()
    rows = [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]
    if ":" in text:
        coflows = []
        for row in rows[1:]:
            end = 3 + int(row[2])
            racks, sizes = np.array([item.split(":") for item in row[end + 1 :]], dtype=float).T
            mappers = np.array(row[3:end], dtype=np.int64)
            coflows.append(Coflow(int(row[1]) * 10**6, mappers, racks.astype(int), sizes * 1e6))
        return CoflowTrace(int(rows[0][0]), coflows)
    if options.input_format == "htsim" or len(rows[0]) == 4 != len(rows):
        return HostFlows(np.array(rows, dtype=np.int64)[:, [3, 0, 1, 2]])
    return matrix_from_array(rows, source_name(source))
