"""basic-sim's flow schedules: id,src,dst,bytes,start_ns,parameters,metadata."""

from dataclasses import replace

from vermilion.traffic.formats.columns import ListColumns, named_columns
from vermilion.traffic.formats.data_rows import find_data_rows
from vermilion.traffic.formats.fields import is_number, read_count
from vermilion.traffic.formats.labels import has_empty_diagonal
from vermilion.traffic.formats.lists import read_list
from vermilion.traffic.formats.parsed import HostFlows, RackMatrix
from vermilion.traffic.formats.table import Table
from vermilion.traffic.options import LAYOUTS, two_formats

_NUMBERS, _REMARKS = 5, 2  # columns
_COLUMNS = ListColumns(_NUMBERS, source=1, destination=2, value=3, start=4, remarks=_REMARKS)


def fits_basic_sim(table: Table) -> bool:
    data = find_data_rows(table)
    rows = data.rows[:100]
    if not _NUMBERS <= data.width <= _NUMBERS + _REMARKS:
        return False
    ids = [read_count(cell) for cell in table.column(rows, 0)]
    counts_from_0 = set(ids) == set(range(len(ids)))
    if not counts_from_0 and ids != sorted({at for at in ids if at is not None}):
        return False  # some flows may have been taken out, but the ids still rise
    if any(table.width(header) >= _NUMBERS for header in data.headers()):
        return False  # the names of the columns decide
    labels = data.width - len(data.rows)  # a matrix may have a column that numbers its rows
    if labels in (0, 1) and has_empty_diagonal(table, rows, labels):
        return False
    cells = len(table.cells(rows.start))
    if any(map(is_number, table.column(rows, _NUMBERS))):
        if counts_from_0 and cells == data.width + _REMARKS:
            problem = "basic-sim's UDP bursts and pings have no sizes; give its TCP flow schedule"
            raise table.error(rows.start, _NUMBERS, f"{problem}, or --input-format matrix")
        return False
    if cells >= _NUMBERS + _REMARKS:
        if not counts_from_0 and len(data.rows) == data.width:
            raise two_formats(table.name, "basic-sim", "matrix")
        return True
    # A spreadsheet drops the empty columns, so more must speak for it.
    sources, destinations, sizes, starts = (
        [read_count(cell) or 0 for cell in table.column(rows, column)] for column in range(1, 5)
    )
    if not counts_from_0 or starts != sorted(starts) or sources == destinations:
        return False
    if labels == 1 and min(sizes) <= 10 * max(sources + destinations):
        return False
    if len(data.rows) == _NUMBERS:
        raise two_formats(table.name, "basic-sim", "matrix")
    return True


def read_basic_sim(table: Table) -> RackMatrix | HostFlows:
    data = find_data_rows(table)
    if named := named_columns(data):
        return read_list(table, *named)
    data.skip_headings()
    return replace(read_list(table, data.rows, _COLUMNS), read_as=LAYOUTS["basic-sim"])
