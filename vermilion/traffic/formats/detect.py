"""Which layout a table has. Where a small table fits two, the user is asked."""

from dataclasses import replace
from statistics import median_low

from vermilion.traffic.body import Body, find_body
from vermilion.traffic.cells import is_counting, is_number, is_word, number, whole
from vermilion.traffic.columns import ListColumns, named_columns
from vermilion.traffic.contents import HostFlows, RackMatrix
from vermilion.traffic.labels import Labels, find_labels, has_empty_diagonal
from vermilion.traffic.lists import (
    HTSIM,
    PAIRS,
    after_index,
    has_flow_count,
    read_hpcc,
    read_list,
)
from vermilion.traffic.matrixfile import not_square, read_matrix
from vermilion.traffic.table import Table

_LISTS = {"pairs": PAIRS, "htsim": HTSIM}
_LIST_NAMES = {"pairs": "a list of src,dst,value", "htsim": "an htsim flow list"}
_SMALL_FLOW_BYTES = 64


def read_any_table(table: Table, layout: str | None) -> RackMatrix | HostFlows:
    body = find_body(table)
    if layout in ("matrix", "labelled-matrix"):
        return read_matrix(body, find_labels(body, layout))
    if layout in (None, "hpcc") and has_flow_count(body):
        return read_hpcc(body)
    if named := named_columns(body):
        return read_list(table, *named)
    if layout == "hpcc":
        return read_hpcc(body)
    if layout in _LISTS:
        return _read_unnamed(body, _LISTS[layout])
    for columns in _LISTS.values():
        if _has_pandas_index(body, columns):
            return _read_unnamed(body, columns)
    if body.width == PAIRS.width and _names_both_ends(body):
        return _read_unnamed(body, PAIRS)
    # Only a few rows can be a matrix as narrow as a list.
    is_long = len(body.rows) > body.width + 2
    kind = next((kind for kind, columns in _LISTS.items() if columns.width == body.width), None)
    if kind and is_long:
        _check_long_list(body, kind)
        return _read_unnamed(body, _LISTS[kind])
    labels = find_labels(body, None)
    if kind and labels.column is None and _is_short_list(body, labels, kind):
        table.notices.append(f"{table.name} is read as {_LIST_NAMES[kind]}.")
        return _read_unnamed(body, _LISTS[kind])
    return read_matrix(body, labels)


def _has_pandas_index(body: Body, columns: ListColumns) -> bool:
    """Whether the columns follow a row index, in more rows than a matrix would have."""
    if body.width != columns.width + 1 or len(body.rows) <= body.width + 1:
        return False
    header = next(iter(body.headers()), body.rows.start)
    is_numbered = all(map(is_number, body.table.column(body.rows[1:100], 0)))
    return is_numbered and not body.table.cell(header, 0)


def _names_both_ends(body: Body) -> bool:
    cells = body.table.column(body.rows[:100], 1)
    return 2 * sum(map(is_word, cells)) > len(cells)


def _read_unnamed(body: Body, columns: ListColumns) -> RackMatrix | HostFlows:
    """A list whose columns are in their usual order."""
    table = body.table
    racks = {cell for end in (0, 1) for cell in table.column(body.rows[:1000], end)}
    for row in range(body.rows.start):
        if 1 < table.width(row) <= body.width and racks.intersection(
            filter(None, table.cells(row)[:2])
        ):
            body = replace(body, rows=range(row, len(table)))  # no title, but a bad first row
            break
    if table.cells(body.rows.start) == ["level_0", "level_1", "0"] and len(body.rows) > 1:
        body = replace(body, rows=body.rows[1:])  # the names that pandas gives a stacked matrix
    rows = body.rows
    body.skip_headings()
    top = table.cells(rows.start)
    if _has_pandas_index(body, columns):
        rows, columns = rows if top[0] else rows[1:], after_index(columns)
    elif top == [str(column) for column in range(columns.width)] and len(rows) > 1:
        table.notices.append(
            f"{table.place(rows.start).capitalize()} of {table.name} is read as traffic; "
            "remove it if it only numbers the columns."
        )
    return read_list(table, rows, columns)


def _check_long_list(body: Body, kind: str) -> None:
    """Four columns may also be pairs with one column more."""
    table, rows = body.table, body.rows[:100]
    if kind != "htsim":
        return
    is_named = table.separator is not None and any(table.width(h) == 4 for h in body.headers())
    tiny = all((whole(cell) or 0) < _SMALL_FLOW_BYTES for cell in table.column(rows, HTSIM.value))
    if is_named or (tiny and is_counting(table.column(rows, 0))):
        raise table.error(
            rows.start,
            0,
            "it is unclear what these four columns hold; name them in a header with src, dst and "
            "value, or give --input-format htsim",
        )


def _is_short_list(body: Body, labels: Labels, kind: str) -> bool:
    table, rows = body.table, body.rows
    table.check_width(rows, body.width)
    if labels.rows != rows:
        return False  # a first row that numbers the columns
    if any(not table.cell(header, 0) for header in body.headers()):
        return False  # a first column that numbers the rows
    is_square = len(rows) == body.width
    nearly_square = abs(len(rows) - body.width) <= 1
    like_matrix = nearly_square and has_empty_diagonal(table, rows[: body.width])
    if is_square and like_matrix:
        return False
    ends = [(whole(table.cell(row, 0)), whole(table.cell(row, 1))) for row in rows]
    racks = {rack for pair in ends for rack in pair if rack is not None}
    if any(None in pair for pair in ends):
        return False
    values = [abs(number(cell) or number(cell, ",") or 0) for cell in table.column(rows, 2)]
    gapless = min(racks) <= 1 and len(racks) == max(racks) - min(racks) + 1
    convincing = (gapless or median_low(values) > max(racks)) and not like_matrix
    if kind == "htsim" and nearly_square and not gapless:
        starts = [number(cell) or 0 for cell in table.column(rows, 3)]
        convincing = convincing and (starts == sorted(starts) or max(values) > 20 * max(racks))
    crossing = all(source != destination for source, destination in ends)
    hint = f"give --input-format {kind} if it is {_LIST_NAMES[kind]}"
    if not is_square:
        if convincing and (crossing or len(rows) > body.width):
            return True
        raise not_square(body, rows, list(range(body.width)), f"; {hint}")
    if convincing and crossing:
        problem = f"this fits two formats; {hint}, or --input-format matrix"
        raise table.error(rows.start, 0, problem)
    table.notices.append(f"{table.name} is read as a matrix; {hint}.")
    return False
