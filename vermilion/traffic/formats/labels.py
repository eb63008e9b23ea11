"""Whether a matrix has labels, and which column belongs to which row."""

import re
from dataclasses import dataclass
from unicodedata import normalize

from vermilion.traffic.formats.data_rows import DataRows
from vermilion.traffic.formats.fields import (
    BLANKS,
    is_counting,
    is_missing,
    is_word,
    quote,
    read_count,
)
from vermilion.traffic.formats.table import Table

TOTALS = {"total", "totals", "grand total", "sum", "all"}
_NUMBERED = re.compile(r"(.*?)(\d{1,9})")
_SURE_RUN = 5  # this many cells do not count up by chance
_SETTLE = "give --input-format labelled-matrix if they are labels, or matrix if they are demand"


@dataclass(frozen=True)
class Labels:
    rows: range
    """The rows of demand."""
    header: int | None = None
    """The row that labels the columns."""
    column: int | None = None
    """The column that labels the rows."""


def key(label: str) -> str:
    """What is left of a label without its case, its Unicode spelling or its number's form."""
    number = read_count(label)
    return (
        str(number) if number is not None else " ".join(normalize("NFKC", label).casefold().split())
    )


def header_cells(data: DataRows, header: int) -> list[str]:
    cells = data.table.cells(header)[: data.table.width(header)]
    return ["", *cells] if len(cells) == data.width - 1 and cells[0] else cells


def find_labels(data: DataRows, layout: str | None) -> Labels:
    """Words are labels. Numbers are labels only where the table's shape says so."""
    table, rows = data.table, data.rows
    forced = layout == "labelled-matrix"
    column = _word_column(data)
    for header in sorted(data.headers(), key=lambda row: _has_repeats(table.cells(row))):
        cells = header_cells(data, header)
        if len(cells) != data.width:
            continue
        if column is not None:
            return Labels(rows, header, column)
        first = table.column(rows, 0)
        is_index = not cells[0] or (len(rows) == data.width - 1 and _is_index(data, first, forced))
        is_index = is_index or set(map(key, first)) == set(map(key, cells[1:]))
        if is_index and len(rows) != data.width:
            return Labels(rows, header, 0)
        if all(cells) and not _has_repeats(cells):
            return Labels(rows, header)
    return _numeric_labels(data, column, layout)


def _has_repeats(cells: list[str]) -> bool:
    named = [key(cell) for cell in cells if cell]
    return len(set(named)) < len(named)


def _word_column(data: DataRows) -> int | None:
    for column in (0, 1, data.width - 1):
        cells = data.table.column(data.rows[:100], column)
        if 2 * sum(map(is_word, cells)) > len(cells):
            is_remarks = column > 0 and (_has_repeats(cells) or not data.headers())
            return None if is_remarks else column
    return None


def _diagonal(table: Table, rows: range, first_column: int) -> list[str]:
    return [table.cell(row, column) for column, row in enumerate(rows[:200], first_column)]


def has_empty_diagonal(table: Table, rows: range, first_column: int = 0) -> bool:
    return all(
        cell in BLANKS or read_count(cell) == 0 for cell in _diagonal(table, rows, first_column)
    )


def _is_index(data: DataRows, cells: list[str], forced: bool) -> bool:
    """Whether the first column numbers the rows. A short one could be a list's sources."""
    sure = len(cells) >= _SURE_RUN or has_empty_diagonal(data.table, data.rows, 1)
    return forced or (is_counting(cells) and sure)


def _numeric_labels(data: DataRows, column: int | None, layout: str | None) -> Labels:
    table, rows, width = data.table, data.rows, data.width
    forced = layout == "labelled-matrix"
    top = table.cells(rows.start)[: table.width(rows.start)]
    below = Labels(rows[1:], rows.start, column or 0)
    if len(rows) < 2:
        return Labels(rows, None, column)
    side = table.column(rows[1:], 0)
    lacks_corner = len(rows) == width and len(top) == width - 1 and is_counting(top)
    if lacks_corner and (column == 0 or set(map(key, top)) == set(map(key, side))):
        return below  # a printed data frame
    has_corner = len(top) == width and (is_word(top[0]) or not top[0]) and column is None
    if has_corner and _corner_starts_header(data, top, side, layout):
        return below
    if column is not None:
        is_header = not top[0] or len(rows) == width
        return below if is_header and len(top) == width else Labels(rows, None, column)
    if len(rows) == width:
        if forced:
            return below
        if layout is None:
            _doubt_numeric_corner(data, top, side)
    elif len(rows) == width + 1 and len(top) == width:
        sure = width >= _SURE_RUN or has_empty_diagonal(table, rows[1:])
        if forced or (is_counting(top) and sure):
            table.notices.append(f"The first row of {table.name} is read as column labels.")
            return Labels(rows[1:], rows.start)
    elif len(rows) == width - 1 and _is_index(data, [top[0], *side], forced):
        table.notices.append(f"The first column of {table.name} is read as row labels.")
        return Labels(rows, None, 0)
    return Labels(rows)


def _corner_starts_header(
    data: DataRows, top: list[str], side: list[str], layout: str | None
) -> bool:
    """A word or a gap in the corner is a header's, or else a bad or blank diagonal entry."""
    across, down = ({key(cell) for cell in cells} - TOTALS for cells in (top[1:], side))
    is_blank = not any(_diagonal(data.table, data.rows, 0))
    if across != down or _has_repeats(side):
        return not is_blank and (is_counting(top[1:]) or is_counting(side)) and len(side) > 2
    if is_blank and layout != "labelled-matrix":
        if across == {str(rack) for rack in range(len(across))}:
            return True
        if layout == "matrix" or len(side) < 2:
            return False
        if len(side) < 3 or not is_counting(side):
            problem = f"the first row and column could be labels or demand; {_SETTLE}"
            raise data.table.error(data.rows.start, 0, problem)
    return len(side) > 1


def _doubt_numeric_corner(data: DataRows, top: list[str], side: list[str]) -> None:
    """MATLAB and NumPy can only fill the corner with a number."""
    table = data.table
    if len(side) < 3 or not (is_counting(top[1:]) and is_counting(side)):
        return
    problem = f"the first row and column count up like labels; {_SETTLE}"
    if len(side) >= _SURE_RUN or read_count(side[0]) == 0 or is_missing(top[0]):
        raise table.error(data.rows.start, 0, problem)
    table.notices.append(f"In {table.name}, read here as demand, {problem}.")


def match_columns(
    data: DataRows, header: int, columns: list[int], rows: range, label_column: int
) -> list[int]:
    """The column of each row's rack."""
    table = data.table
    names, labels = header_cells(data, header), table.column(rows, label_column)
    by_key: dict[str, int] = {}
    for column in columns:
        if by_key.setdefault(key(names[column]), column) != column:
            raise table.error(header, column, f"the label {quote(names[column])} is used twice")
    keys = [key(label) for label in labels]
    unlike = len(columns) == len(rows) and not by_key.keys() & set(keys)
    if unlike and (order := _match_unlike([names[column] for column in columns], labels)):
        table.notices.append(
            f"The rows and columns of {table.name} have different labels; row "
            f"{quote(labels[0])} goes with column {quote(names[columns[order[0]]])}, and so on."
        )
        return [columns[at] for at in order]
    for row, label in zip(rows, labels, strict=True):
        if key(label) not in by_key:
            problem = f"the matrix is not square: row {quote(label)} has no column of that label"
            raise table.error(row, label_column, problem)
    for column in sorted(set(columns) - {by_key[name] for name in keys}):
        problem = (
            f"the matrix is not square: column {quote(names[column])} has no row of that label"
        )
        raise table.error(header, column, problem)
    return [by_key[name] for name in keys]


def _serials(labels: list[str]) -> list[int] | None:
    """The numbers of labels such as Var1, Var2 or 0, 1, which differ in nothing else."""
    parts = [match for label in labels if (match := _NUMBERED.fullmatch(key(label)))]
    if len(parts) < len(labels) or len({part[1] for part in parts}) > 1:
        return None
    return [int(part[2]) for part in parts]


def _match_unlike(names: list[str], labels: list[str]) -> list[int] | None:
    """Match src3 to dst3, or go by position if one side has a program's default labels."""
    across, down = _serials(names), _serials(labels)
    if across and down and sorted(across) == sorted(down):
        return [across.index(serial) for serial in down]
    if all(read_count(cell) is not None for cell in names + labels):
        return None
    if any(serials and is_counting(list(map(str, serials))) for serials in (across, down)):
        return list(range(len(labels)))
    return None
