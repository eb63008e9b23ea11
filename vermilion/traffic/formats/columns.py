"""What the names in a list's header mean."""

import re
from dataclasses import dataclass, replace

from vermilion.traffic.formats.data_rows import DataRows
from vermilion.traffic.formats.fields import BLANKS, is_counting, is_number, quote, split
from vermilion.traffic.formats.labels import has_empty_diagonal

_SOURCE = {"src", "source", "from", "sender", "origin"}
_DESTINATION = {"dst", "dest", "destination", "to", "target", "receiver"}
_SIZE = {"bytes", "size"}
_VALUE = _SIZE | {"value", "demand", "weight", "traffic", "volume", "rate", "bandwidth", "load"}
_VALUE |= {"amount", "bps", "kbps", "mbps", "gbps", "kb", "mb", "gb"}
_START = {"start", "time", "arrival", "timestamp"}
_NOT_A_VALUE = _START | {"id", "index", "port", "unnamed"}
_TIME_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "sec": 10**9, "seconds": 10**9}
_SIZE_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SIZE_UNITS |= {"bits": 1 / 8}


@dataclass(frozen=True)
class ListColumns:
    """Which column holds what. A list with start times is a flow list."""

    width: int
    source: int
    destination: int
    value: int
    start: int | None = None
    start_unit_ns: int = 1
    size_unit_bytes: float = 1
    remarks: int = 0
    """Further columns that a row may have."""


def _words(name: str) -> list[str]:
    name = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("µ", "u").replace("μ", "u")
    return re.findall("[a-z]+", name)


def first_end(name: str) -> str | None:
    """Whether a name such as "src/dst" speaks first of the "source" or the "destination"."""
    for word in _words(name):
        if word in _SOURCE | _DESTINATION:
            return "source" if word in _SOURCE else "destination"
    return None


def _having(names: list[set[str]], wanted: set[str], unwanted: set[str]) -> list[int]:
    return [at for at, words in enumerate(names) if words & wanted and not words & unwanted]


def _ends(cells: list[str]) -> tuple[list[int], list[int]]:
    names = [set(_words(cell)) for cell in cells]
    return (
        _having(names, _SOURCE, _DESTINATION | {"port"}),
        _having(names, _DESTINATION, _SOURCE | {"port"}),
    )


def names_ends(cells: list[str]) -> bool:
    """Whether the cells name one source column and one destination column."""
    sources, destinations = _ends(cells)
    return len(sources) == len(destinations) == 1


def named_columns(data: DataRows) -> tuple[range, ListColumns] | None:
    """The rows and columns of a list whose header names a source and a destination."""
    table = data.table
    # A header with a number in it, as in "src,dst,0", looks like the first row of data.
    for row in reversed(range(min(data.rows.start + 1, len(table) - 1))):
        cells = table.cells(row)[: table.width(row)]
        by_blanks = table.separator is None
        is_title = by_blanks and (abs(len(cells) - data.width) > 1 or _is_prose(cells))
        is_data = row == data.rows.start and "0" not in cells[2:]
        if is_title or is_data or not names_ends(cells):
            continue
        is_short = by_blanks and len(cells) == data.width - 1
        if is_short and is_counting(table.column(data.rows[:100], 0)):
            cells = ["", *cells]  # R and printed data frames leave the index unnamed
        values = _value_columns(data, cells)
        if len(values) != 1:
            which = " and ".join(quote(cells[at]) for at in values[:3])
            problem = f"{which} could each be the demand" if values else "no column has the demand"
            raise table.error(
                row, values[1] if values else len(cells), f"{problem}; name one column 'value'"
            )
        # Below the header only a row of units is passed over: any other row is data, even if bad.
        has_units = row + 1 < data.rows.start and all(map(_is_unit, table.cells(row + 1)))
        data = replace(data, rows=range(row + 1 + has_units, data.rows.stop))
        data.skip_headings(row)
        return data.rows, _columns(data, cells, values[0])
    return _commented_columns(data)


def _is_unit(cell: str) -> bool:
    known = {"rack", "tor", "host", "id", *_VALUE, *_TIME_UNITS, *_SIZE_UNITS}
    return cell in BLANKS or cell.startswith(("(", "[")) or cell.lower() in known


def _is_prose(cells: list[str]) -> bool:
    """Whether "from" or "to" is a word in a title such as "Demand from rack to rack"."""
    known = _SOURCE | _DESTINATION | _VALUE | _START
    has_unknown = any(not known.intersection(_words(cell)) for cell in cells)
    return has_unknown and any(cell.lower() in ("from", "to") for cell in cells)


def _commented_columns(data: DataRows) -> tuple[range, ListColumns] | None:
    """A header in a comment, where numpy.savetxt puts it."""
    table = data.table
    if len(data.rows) == data.width and has_empty_diagonal(table, data.rows):
        return None
    for comment in reversed(table.comments):
        for cells in (split(comment, table.separator), comment.replace(",", " ").split()):
            if len(cells) == data.width and names_ends(cells) and not _is_prose(cells):
                values = _value_columns(data, cells)
                if len(values) == 1:
                    data.skip_headings()
                    return data.rows, _columns(data, cells, values[0])
    return None


def _value_columns(data: DataRows, cells: list[str]) -> list[int]:
    names = [set(_words(cell)) for cell in cells]
    sources, destinations = _ends(cells)
    others = [at for at, cell in enumerate(cells) if cell and at not in sources + destinations]
    exact = [at for at in others if names[at] == {"value"}]
    known = [at for at in others if names[at] & _VALUE and not names[at] & _START]
    others = [at for at in others if not names[at] & _NOT_A_VALUE]
    numeric = [at for at in others if any(map(is_number, data.table.column(data.rows[:9], at)))]
    return exact or known or numeric or others


def _columns(data: DataRows, cells: list[str], value: int) -> ListColumns:
    table = data.table
    names = [set(_words(cell)) for cell in cells]
    (source,), (destination,) = _ends(cells)
    starts = _having(names, {"start", "arrival"}, set()) or _having(names, _START, set())
    has_hosts = any(map(is_number, table.column(data.rows[:100], source)))
    if len(starts) != 1 or not names[value] & _SIZE or not has_hosts:
        if starts:
            table.notices.append(
                f"The column {quote(cells[starts[0]])} of {table.name} is not used: a flow list "
                "has numbered hosts, one column of start times and one named bytes."
            )
        return ListColumns(len(cells), source, destination, value)
    start = starts[0]
    unit_ns = next((ns for unit, ns in _TIME_UNITS.items() if unit in names[start]), None)
    if unit_ns is None:
        unit, unit_ns = ("seconds", 10**9) if len(cells) == 6 else ("nanoseconds", 1)
        table.notices.append(
            f"The column {quote(cells[start])} of {table.name} is read as {unit}; "
            "name it start_ns, start_us, start_ms or start_s to state the unit."
        )
    unit_bytes = next((size for unit, size in _SIZE_UNITS.items() if unit in names[value]), 1)
    return ListColumns(len(cells), source, destination, value, start, unit_ns, unit_bytes)
