"""Traces in the Coflow-Benchmark format.

The first line has the racks and the coflows. Each further line has an id, the arrival in ms, the
number of mappers, their racks, the number of reducers, and `rack:megabytes` for each reducer.
"""

import re

import numpy as np

from vermilion.traffic.formats.fields import is_word, number, quote, read_count
from vermilion.traffic.formats.parsed import Coflow, CoflowTrace
from vermilion.traffic.formats.table import Table

_COFLOW_LINE = re.compile(r"\s*\S+(?:\s+[\d.]+){3,}\s+\d+:\S")
_MAX_RACKS = 1_000_000  # more than any fabric has, since racks can be folded
_LARGEST = 1e12  # milliseconds or megabytes


def is_coflow_trace(table: Table) -> bool:
    return any(":" in line and _COFLOW_LINE.match(line) for line in table.lines[:10])


def read_coflows(table: Table) -> CoflowTrace:
    table.separator = None
    first = next((row for row in range(len(table)) if not is_word(table.cell(row, 0))), 0)
    if first:
        table.notices.append(f"{table.name} is read from {table.place(first)}, below its title.")
    if table.width(first) != 2:
        raise table.error(first, 0, "a coflow trace starts with its numbers of racks and coflows")
    racks = _Line(table, first).whole(0, "the number of racks", 1, _MAX_RACKS)
    count = _Line(table, first).whole(1, "the number of coflows", 0, 10**9)
    coflows = [_Line(table, row).coflow(racks) for row in range(first + 1, len(table))]
    if not coflows:
        raise table.error(first, 1, "no coflow follows")
    if count != len(coflows):
        table.notices.append(
            f"{table.name} announces {count:,} coflows but holds {len(coflows):,}; all are read."
        )
    return CoflowTrace(racks, coflows, table.notices)


class _Line:
    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row, self.cells = table, row, table.cells(row)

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
        value = None if mark is None and "," in text else number(text, mark or ".")
        if value is None or not 0 <= value <= _LARGEST:
            problem = f"{what} is a number from 0 to {_LARGEST:g}, not {quote(text)}"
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
