"""From text to a table: comments, empty rows, and which character separates the cells."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice

from controlplane.model.errors import InputError
from vermilion.traffic.formats.fields import is_missing, is_number, split
from vermilion.traffic.formats.table import Table
from vermilion.traffic.options import MAX_LINE_LENGTH, MAX_LINES

_SEPARATORS = (";", "\t", ",", "|", None)  # by preference: a comma may also be a decimal mark
_COMMENT_MARKS = ("#", "%", "//", "```")
_TRAILING_COMMENT = re.compile(r'(?:(?<=\d)[ \t]{0,99}#|[ \t][#%] )[^"]{0,999}$')
_FIRST_CELL = re.compile(r"[^\s,;]*")
_EMPTY_ROW = re.compile(r'[\s,;"]*|\|[-|: ]*')  # or the rule under a Markdown table's header
_EXCEL_SEPARATOR = re.compile(r'"?sep=([^"])"?\s*', re.IGNORECASE)
_RUN_TOGETHER = re.compile(r"[-+.,;|\d\seE]+")
_OPENING_QUOTE = re.compile(r'(?:^|[,;\t])"')
_MOST_BREAKS = 5
_TOP_LINES = 50


def read_table(
    text: str, name: str, decimal_mark: str | None = None, declared: str | None = None
) -> Table:
    """`declared` is the separator, where it is known."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name} has more than the limit of {MAX_LINES:,} lines.")
    lines: list[str] = []
    line_numbers, comments = array("q"), []
    numbered = enumerate(text.split("\n"), 1)
    for line_number, line in numbered:
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{name}, line {line_number}: longer than the limit of "
                f"{MAX_LINE_LENGTH:,} characters."
            )
        if not line[:1].isdigit():
            if _is_comment(line):
                if len(lines) < 2:
                    comments.append(line.lstrip('"#%/ '))
                continue
            if not lines and (declaration := _EXCEL_SEPARATOR.fullmatch(line)):
                declared = declaration[1]
                continue
            if _EMPTY_ROW.fullmatch(line):
                continue
        if '"' in line and _is_open(line):
            line = _close_quote(line, numbered, f"{name}, line {line_number}")
        if "#" in line or "%" in line:
            line = _TRAILING_COMMENT.sub("", line)
        lines.append(line)
        line_numbers.append(line_number)
    if not lines:
        raise InputError(f"{name} is empty: there is no data at line 1, column 1 or after it.")
    separator = declared or _find_separator(lines[:_TOP_LINES])
    table = Table(name, lines, line_numbers, separator, decimal_mark, comments[-_TOP_LINES:])
    if separator == "\t" and _tabs_only_align(lines[:_TOP_LINES]):
        table.separator = None
    _cut_margin(table)
    return table


def _is_open(line: str) -> bool:
    return line.count('"') % 2 == 1 and bool(_OPENING_QUOTE.search(line))


def _close_quote(line: str, following: Iterator[tuple[int, str]], place: str) -> str:
    """Join the lines of a quoted cell that has line breaks in it."""
    for _, more in islice(following, _MOST_BREAKS):
        line += " " + more
        if line.count('"') % 2 == 0:
            return line
    raise InputError(f"{place}: a quotation mark is never closed.")


def _is_comment(line: str) -> bool:
    line = line.lstrip().removeprefix('"')  # Excel quotes a comment that has a comma
    first = _FIRST_CELL.match(line)
    is_failed_formula = first and first[0].strip("#") and is_missing(first[0].rstrip('"'))
    return line.startswith(_COMMENT_MARKS) and not is_failed_formula


def _splits_cleanly(line: str, separator: str | None) -> bool:
    cells = [cell for cell in split(line, separator) if cell][:20]
    others = [cell for cell in cells if not is_number(cell)]
    # Labels may be made of digits too, as 10.0.0.1 is, but they hold no separator.
    joined = any(_RUN_TOGETHER.fullmatch(c) and re.search(r"\d[,;|\s]", c) for c in others)
    return len(cells) > max(len(others), 1) and not joined


def _find_separator(lines: list[str]) -> str | None:
    lines = [line[:2000] for line in lines]
    clean = [sum(_splits_cleanly(line, mark) for line in lines) for mark in _SEPARATORS]
    for separator, count in zip(_SEPARATORS, clean, strict=True):
        if count and 2 * count >= max(clean):
            return separator
    return next(mark for mark in _SEPARATORS if mark is None or mark in lines[-1])


def _tabs_only_align(lines: list[str]) -> bool:
    """Whether rows are even when cut at any blanks, but not when cut at each tab."""
    rows = [line for line in lines if all(map(is_number, line.split()[:20]))]
    at_tabs = {line.count("\t") for line in rows}
    doubled = all("\t\t" in line.strip() for line in rows)
    return len({len(line.split()) for line in rows}) == 1 and (len(at_tabs) > 1 or doubled)


def _cut_margin(table: Table) -> None:
    """Drop the empty columns on the left of a table that does not start in column A."""
    separator = table.separator
    if separator and table.lines[-1].startswith(separator):
        first = next((row for row in range(len(table)) if table.width(row) > 1), 0)  # past titles
        lines = table.lines[first:]
        table.margin = min(len(line) - len(line.lstrip(separator)) for line in lines)
        table.lines[first:] = [line[table.margin :] for line in lines]
