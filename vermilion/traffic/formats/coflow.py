"""Coflow traces. The first line has the numbers of racks and coflows, and each other a coflow.

In Coflow-Benchmark's, that is an id, the arrival in ms, the number of mappers, their racks, the
number of reducers, and `rack:megabytes` for each reducer. In Sincronia's it is an id, the arrival,
the numbers of flows, sources and destinations, and `source destination megabytes` for each flow.
"""

import re
from collections.abc import Callable

import numpy as np

from vermilion.traffic.formats.fields import (
    is_number,
    is_word,
    number,
    quote,
    read_count,
    unmarked_number,
)
from vermilion.traffic.formats.parsed import Coflow, CoflowTrace, ListedCoflow
from vermilion.traffic.formats.table import Table
from vermilion.traffic.options import LAYOUTS

_COFLOW_LINE = re.compile(r"\s*\S+(?:\s+[\d.]+){3,}\s+\d+:\S")
_MAX_RACKS = 1_000_000  # more than any fabric has, since racks can be folded
_MOST_TITLES = 50
_BEFORE_FLOWS = 5  # cells
_LARGEST = 1e12  # milliseconds or megabytes


def fits_coflows(table: Table) -> bool:
    lines = [line[:20_000] for line in table.lines[:10] if ":" in line]
    if table.separator and table.width(_first_row(table)) == 2:  # as a spreadsheet saves it
        lines += [line.replace(table.separator, " ").replace('"', "") for line in lines]
    return any(map(_COFLOW_LINE.match, lines))


def fits_sincronia(table: Table) -> bool:
    first = _first_row(table)
    if table.width(first) != 2 or None in map(read_count, table.cells(first)[:2]):
        return False
    return any(
        table.width(row) == _BEFORE_FLOWS + 3 * (read_count(table.cell(row, 2)) or -1) > 2
        and ":" not in table.lines[row]
        for row in range(first + 1, len(table))[:10]
    )


def _first_row(table: Table) -> int:
    rows = range(min(len(table), _MOST_TITLES))
    return next((row for row in rows if not is_word(table.cell(row, 0))), 0)


def read_coflows(table: Table) -> CoflowTrace:
    if any(_COFLOW_LINE.match(line) for line in table.lines[:10]):
        table.separator = None
    return _read_trace(table, _Line.coflow, LAYOUTS["coflow"])


def read_sincronia(table: Table) -> CoflowTrace:
    return _read_trace(table, _Line.listed_coflow, LAYOUTS["sincronia"])


def _read_trace(
    table: Table, read_line: Callable[["_Line", int], Coflow | ListedCoflow], read_as: str
) -> CoflowTrace:
    first = _first_row(table)
    if first:
        table.notices.append(f"{table.name} is read from {table.place(first)}, below its title.")
    if table.width(first) != 2:
        raise table.error(first, 0, "a coflow trace starts with its numbers of racks and coflows")
    racks = _Line(table, first).whole(0, "the number of racks", 1, _MAX_RACKS)
    count = _Line(table, first).whole(1, "the number of coflows", 0, 10**9)
    coflows = [read_line(_Line(table, row), racks) for row in range(first + 1, len(table))]
    if not coflows:
        raise table.error(first, 1, "no coflow follows")
    if count != len(coflows):
        table.notices.append(
            f"{table.name} announces {count:,} coflows but holds {len(coflows):,}; all are read."
        )
    return CoflowTrace(racks, coflows, table.notices, read_as=read_as)


class _Line:
    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row, self.cells = table, row, table.cells(row)[: table.width(row)]

    def text(self, column: int, what: str) -> str:
        if column >= len(self.cells):
            raise self.table.error(self.row, column, f"the line ends before {what}")
        return self.cells[column]

    def whole(self, column: int, what: str, least: int, most: int, text: str | None = None) -> int:
        text = self.text(column, what) if text is None else text
        value = read_count(text)
        if value is None or not least <= value <= most:
            problem = f"{what} is a whole number from {least} to {most:,}, not {quote(text)}"
            raise self.table.error(self.row, column, problem)
        return value

    def amount(self, column: int, what: str, text: str) -> float:
        mark = self.table.decimal_mark
        value = number(text, mark) if mark else unmarked_number(text)
        if value is None or not 0 <= value <= _LARGEST:
            problem = f"{what} is a number from 0 to {_LARGEST:g}, not {quote(text)}"
            if value is None and is_number(text):
                problem += "; give --input-format decimal-point or decimal-comma"
            raise self.table.error(self.row, column, problem)
        return value

    def coflow(self, racks: int) -> Coflow:
        arrival_ms = self.amount(1, "the arrival in ms", self.text(1, "the arrival"))
        middle = 3 + self.whole(2, "the number of mappers", 1, _MAX_RACKS)
        mappers = [self.whole(at, "a mapper's rack", 0, racks - 1) for at in range(3, middle)]
        end = middle + 1 + self.whole(middle, "the number of reducers", 1, _MAX_RACKS)
        reducers, megabytes = [], []
        for at in range(middle + 1, end):
            rack, _, size = self.text(at, "the last reducer").partition(":")
            reducers.append(self.whole(at, "a reducer's rack", 0, racks - 1, rack))
            megabytes.append(self.amount(at, "the size in rack:megabytes", size))
        if len(self.cells) > end:
            raise self.table.error(self.row, end, "the line has more reducers than it announces")
        return Coflow(
            round(arrival_ms * 1e6),
            np.array(mappers),
            np.array(reducers),
            np.array(megabytes) * 1e6,
        )

    def listed_coflow(self, racks: int) -> ListedCoflow:
        arrival_ms = self.amount(1, "the arrival in ms", self.text(1, "the arrival"))
        count = self.whole(2, "the number of flows", 1, _MAX_RACKS)
        places = range(_BEFORE_FLOWS, _BEFORE_FLOWS + 3 * count, 3)
        if len(self.cells) != places.stop:
            problem = (
                f"{count:,} flows make a line of {places.stop:,} values, not {len(self.cells):,}"
            )
            raise self.table.error(self.row, min(len(self.cells), places.stop), problem)
        return ListedCoflow(
            round(arrival_ms * 1e6),
            np.array([self.whole(at, "a source", 0, racks - 1) for at in places]),
            np.array([self.whole(at + 1, "a destination", 0, racks - 1) for at in places]),
            np.array([self.amount(at + 2, "a size in MB", self.cells[at + 2]) for at in places])
            * 1e6,
        )
