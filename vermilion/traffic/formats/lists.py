"""Lists with a row for each pair of racks, or for each flow between hosts."""

import re
from dataclasses import replace
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import MAX_TORS
from vermilion.traffic.formats.columns import ListColumns
from vermilion.traffic.formats.fields import BLANKS, is_missing, is_number, quote
from vermilion.traffic.formats.parsed import HostFlows, RackMatrix
from vermilion.traffic.formats.table import Table
from vermilion.traffic.options import LAYOUTS, MAX_FLOW_BYTES, MAX_HOST, MAX_START_NS

PAIRS = ListColumns(width=3, source=0, destination=1, value=2)
HTSIM = ListColumns(width=4, source=0, destination=1, value=2, start=3)


def read_list(table: Table, rows: range, columns: ListColumns) -> RackMatrix | HostFlows:
    table.check_width(rows, columns.width, columns.remarks)
    if columns.start is None:
        return _read_pairs(table, rows, columns)
    return _read_flows(table, rows, columns, columns.start)


def _read_flows(table: Table, rows: range, columns: ListColumns, start: int) -> HostFlows:
    values = table.numbers(rows, [start, columns.source, columns.destination, columns.value])
    if columns.start_unit_ns == 1 and values[:, 0].max() < 1000 and (values[:, 0] % 1).any():
        table.notices.append(
            f"The start times of {table.name} are read as nanoseconds, though they look like "
            "seconds; a header line 'src dst bytes start_s' states the unit."
        )
    with np.errstate(over="ignore"):
        starts_ns = np.rint(np.minimum(values[:, 0] * columns.start_unit_ns, 1e30))
        sizes = np.rint(np.minimum(values[:, 3] * columns.size_unit_bytes, 1e30))
    if columns.size_unit_bytes == 1:
        sizes = values[:, 3]  # a fraction of a byte shows that this column is something else
    flows = [
        table.whole_numbers(starts_ns, rows, start, "a start in nanoseconds", MAX_START_NS),
        table.whole_numbers(values[:, 1], rows, columns.source, "a host", MAX_HOST),
        table.whole_numbers(values[:, 2], rows, columns.destination, "a host", MAX_HOST),
        table.whole_numbers(sizes, rows, columns.value, "a size in bytes", MAX_FLOW_BYTES),
    ]
    return HostFlows(np.column_stack(flows), table.notices)


def _read_pairs(table: Table, rows: range, columns: ListColumns) -> RackMatrix:
    ends = (columns.source, columns.destination)
    sample = [table.cell(row, column) for row in rows[:100] for column in ends]
    labels = None
    # One mistyped number must be an error, and not turn every rack into a label.
    if 2 * sum(map(is_number, sample)) >= len(sample):
        racks = table.numbers(rows, ends)
        sources, destinations = (
            table.whole_numbers(racks[:, at], rows, column, "a rack", MAX_TORS - 1)
            for at, column in enumerate(ends)
        )
    else:
        labels, sources, destinations = _number_labels(table, rows, ends)
    values = table.numbers(rows, [columns.value])[:, 0]
    count = int(max(sources.max(), destinations.max())) + 1
    if min(sources.min(), destinations.min()) == 1 and len(np.union1d(sources, destinations)) > 2:
        table.notices.append(
            f"{table.name} never names rack 0, which counts as an idle rack; "
            f"if its racks are numbered from 1, the fabric has {count - 1} ToRs."
        )
    pairs = sources * count + destinations
    if repeats := len(pairs) - len(np.unique(pairs)):
        table.notices.append(f"Rows that repeat a pair are added up: {repeats:,} in {table.name}.")
    matrix = np.bincount(pairs, values, count * count).astype(np.float64).reshape(count, count)
    return RackMatrix(matrix, labels, table.notices, "list of pairs", LAYOUTS["pairs"])


def _natural_order(label: str) -> list[tuple[int, str]]:
    """A key that puts rack2 before rack10."""
    parts = re.split("([0-9]+)", label)
    return [(len(p.lstrip("0")), p.lstrip("0")) if at % 2 else (0, p) for at, p in enumerate(parts)]


def _one_spelling(columns: list[list[str]]) -> list[list[str]]:
    """Names that Unicode counts as compatible, such as a ligature and its letters, made one."""
    usual: dict[str, str] = {}
    names = {name for cells in columns for name in cells}
    spelt = {name: usual.setdefault(normalize("NFKC", name), name) for name in sorted(names)}
    return [[spelt[cell] for cell in cells] for cells in columns]


def _number_labels(
    table: Table, rows: range, ends: tuple[int, int]
) -> tuple[list[str], NDArray[np.int64], NDArray[np.int64]]:
    """Number named racks in sorted order, so that the order of the rows changes nothing."""
    named = _one_spelling([table.column(rows, column) for column in ends])
    spellings: dict[str, str] = {}
    for column, cells in zip(ends, named, strict=True):
        for cell in dict.fromkeys(cells):
            other = spellings.setdefault(cell.casefold(), cell)
            if cell in BLANKS or is_missing(cell) or other != cell:
                problem = "the rack is missing"
                if other != cell:
                    problem = f"{quote(cell)} is also written {quote(other)}; use one spelling"
                raise table.error(rows[cells.index(cell)], column, problem)
            if len(spellings) > MAX_TORS:
                raise InputError(f"{table.name} names more racks than the limit of {MAX_TORS}.")
    labels = sorted(sorted(spellings.values()), key=lambda label: _natural_order(label.casefold()))
    table.notices.append(
        f"The racks of {table.name} are numbered in sorted order, "
        f"from {quote(labels[0])} (0) to {quote(labels[-1])} ({len(labels) - 1})."
    )
    index = {label: at for at, label in enumerate(labels)}
    sources, destinations = (np.array([index[c] for c in cells], np.int64) for cells in named)
    return labels, sources, destinations


def after_index(columns: ListColumns) -> ListColumns:
    """The same columns behind the index that pandas writes first."""
    return replace(
        columns,
        width=columns.width + 1,
        source=columns.source + 1,
        destination=columns.destination + 1,
        value=columns.value + 1,
        start=None if columns.start is None else columns.start + 1,
    )
