"""One line's cells and one cell's number, in the ways that programs and locales write them."""

import csv
import re

from vermilion.text.terminal import printable

_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+)')
_GROUPING = "'\u2019\u00a0\u202f\u2009"  # apostrophes and no-break spaces
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {
    ".": str.maketrans("", "", f",{_GROUPING}"),
    ",": str.maketrans(",", ".", f".{_GROUPING}"),
}
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|n/?a|<na>|null|none|#(n/a|nv|[a-z/0]+[!?]|#+)", re.IGNORECASE
)
BLANKS = ("", "-", "–", "\u2014")


def split(line: str, separator: str | None) -> list[str]:
    """The cells, without quotes or padding. None separates at any run of blanks."""
    if separator is None:
        if '"' not in line:
            return line.split()
        return [(inside or bare).strip() for inside, bare in _BLANK_SEPARATED.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # an overlong cell, which is reported as no number
            return [line]
    return [cell.strip() for cell in cells]


def number(cell: str, mark: str = ".") -> float | None:
    """The cell's value with `mark` as the decimal mark, if it has one."""
    digits = cell.replace("−", "-").removesuffix("%")
    if not _NUMBERS[mark].fullmatch(digits):
        return None
    return float(digits.translate(_TO_PLAIN[mark])) / (100 if cell.endswith("%") else 1)


def unmarked_number(cell: str) -> float | None:
    """The value where no decimal mark is known: a comma must read only one way, unlike 1,234."""
    with_point = number(cell, ".")
    if "," not in cell:
        return with_point
    with_comma = number(cell, ",")
    return with_comma if with_point is None else with_point if with_comma is None else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def read_count(cell: str) -> int | None:
    """The cell as a count or an index, which may be written like 12, 12.0 or 1.2e+01."""
    if len(cell) < 16 and cell.isdecimal():
        return int(cell)
    value = number(cell, ".")
    value = number(cell, ",") if value is None else value
    return int(value) if value is not None and 0 <= value < 2**53 and value % 1 == 0 else None


def is_missing(cell: str) -> bool:
    """Whether the cell stands where a number failed, as NaN or #DIV/0! do."""
    return bool(_MISSING.fullmatch(cell))


def is_word(cell: str) -> bool:
    return cell not in BLANKS and not is_number(cell) and not is_missing(cell)


def is_counting(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1, as default labels do."""
    first = read_count(cells[0]) if cells else None
    return first in (0, 1) and all(
        read_count(cell) == at for at, cell in enumerate(cells, first or 0)
    )


def quote(cell: str) -> str:
    """A user's text for a message."""
    return f"'{printable(cell, 40)}'"
