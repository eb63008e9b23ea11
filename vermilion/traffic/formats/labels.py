"""Whether a matrix has labels, and which column belongs to which row."""

import re
from dataclasses import dataclass

from vermilion.traffic.body import Body
from vermilion.traffic.cells import BLANKS, is_counting, is_missing, is_word, quote, whole
from vermilion.traffic.table import Table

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
    """What is left of a label without its case, or the way its number is written."""
    number = whole(label)
    return " ".join(label.casefold().split()) if number is None else str(number)


def header_cells(body: Body, header: int) -> list[str]:
    cells = body.table.cells(header)[: body.table.width(header)]
    return ["", *cells] if len(cells) == body.width - 1 and cells[0] else cells


def find_labels(body: Body, layout: str | None) -> Labels:
    """Words are labels. Numbers are labels only where the table's shape says so."""
    table, rows = body.table, body.rows
    forced = layout == "labelled-matrix"
    column = _word_column(body)
    for header in sorted(body.headers(), key=lambda row: _has_repeats(table.cells(row))):
        cells = header_cells(body, header)
        if len(cells) != body.width:
            continue
        if column is not None:
            return Labels(rows, header, column)
        first = table.column(rows, 0)
        is_index = not cells[0] or (len(rows) == body.width - 1 and _is_index(body, first, forced))
        is_index = is_index or set(map(key, first)) == set(map(key, cells[1:]))
        if is_index and len(rows) != body.width:
            return Labels(rows, header, 0)
        if all(cells) and not _has_repeats(cells):
            return Labels(rows, header)
    return _numeric_labels(body, column, layout)


def _has_repeats(cells: list[str]) -> bool:
    named = [key(cell) for cell in cells if cell]
    return len(set(named)) < len(named)


def _word_column(body: Body) -> int | None:
    for column in (0, 1, body.width - 1):
        cells = body.table.column(body.rows[:100], column)
        if 2 * sum(map(is_word, cells)) > len(cells):
            is_remarks = column > 0 and (_has_repeats(cells) or not body.headers())
            return None if is_remarks else column
    return None


def _diagonal(table: Table, rows: range, first_column: int) -> list[str]:
    return [table.cell(row, column) for column, row in enumerate(rows[:200], first_column)]


def has_empty_diagonal(table: Table, rows: range, first_column: int = 0) -> bool:
    return all(cell in BLANKS or whole(cell) == 0 for cell in _diagonal(table, rows, first_column))


def _is_index(body: Body, cells: list[str], forced: bool) -> bool:
    """Whether the first column numbers the rows. A short one could be a list's sources."""
    sure = len(cells) >= _SURE_RUN or has_empty_diagonal(body.table, body.rows, 1)
    return forced or (is_counting(cells) and sure)


def _numeric_labels(body: Body, column: int | None, layout: str | None) -> Labels:
    table, rows, width = body.table, body.rows, body.width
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
    if has_corner and _corner_starts_header(body, top, side, layout):
        return below
    if column is not None:
        is_header = not top[0] or len(rows) == width
        return below if is_header and len(top) == width else Labels(rows, None, column)
    if len(rows) == width:
        if forced:
            return below
        if layout is None:
            _doubt_numeric_corner(body, top, side)
    elif len(rows) == width + 1 and len(top) == width:
        sure = width >= _SURE_RUN or has_empty_diagonal(table, rows[1:])
        if forced or (is_counting(top) and sure):
            table.notices.append(f"The first row of {table.name} is read as column labels.")
            return Labels(rows[1:], rows.start)
    elif len(rows) == width - 1 and _is_index(body, [top[0], *side], forced):
        table.notices.append(f"The first column of {table.name} is read as row labels.")
        return Labels(rows, None, 0)
    return Labels(rows)


def _corner_starts_header(body: Body, top: list[str], side: list[str], layout: str | None) -> bool:
    """A word or a gap in the corner is a header's, or else a bad or blank diagonal entry."""
    across, down = ({key(cell) for cell in cells} - TOTALS for cells in (top[1:], side))
    is_blank = not any(_diagonal(body.table, body.rows, 0))
    if across != down or _has_repeats(side):
        return not is_blank and (is_counting(top[1:]) or is_counting(side)) and len(side) > 2
    if is_blank and layout != "labelled-matrix":
        if across == {str(rack) for rack in range(len(across))}:
            return True
        if layout == "matrix" or len(side) < 2:
            return False
        if len(side) < 3 or not is_counting(side):
            problem = f"the first row and column could be labels or demand; {_SETTLE}"
            raise body.table.error(body.rows.start, 0, problem)
    return len(side) > 1


def _doubt_numeric_corner(body: Body, top: list[str], side: list[str]) -> None:
    """MATLAB and NumPy can only fill the corner with a number."""
    table = body.table
    if len(side) < 3 or not (is_counting(top[1:]) and is_counting(side)):
        return
    problem = f"the first row and column count up like labels; {_SETTLE}"
    if len(side) >= _SURE_RUN or whole(side[0]) == 0 or is_missing(top[0]):
        raise table.error(body.rows.start, 0, problem)
    table.notices.append(f"In {table.name}, read here as demand, {problem}.")


def match_columns(
    body: Body, header: int, columns: list[int], rows: range, label_column: int
) -> list[int]:
    """The column of each row's rack."""
    table = body.table
    names, labels = header_cells(body, header), table.column(rows, label_column)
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
    if all(whole(cell) is not None for cell in names + labels):
        return None
    if any(serials and is_counting(list(map(str, serials))) for serials in (across, down)):
        return list(range(len(labels)))
    return None
