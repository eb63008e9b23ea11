"""Lists as people type them, and tables as people and spreadsheets read them."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from controlplane.errors import InputError, unknown
from vermilion.display import printable
from vermilion.output import csv_text

Item = TypeVar("Item")


def parse_list(value: object, what: str, parse: Callable[[str], Item]) -> tuple[Item, ...]:
    """The distinct items of `a,b`, or of a list of such, in order."""
    parts = value if isinstance(value, list | tuple) else [value]
    texts = [text.strip() for part in parts for text in str(part).split(",")]
    items = tuple(dict.fromkeys(parse(text) for text in texts if text))
    if not items:
        raise InputError(f"Give at least one {what}.")
    return items


def parse_name(value: object, what: str, known: Iterable[str]) -> str:
    if (name := str(value).lower()) not in known:
        raise unknown(what, value, known)
    return name


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """An aligned table. The first `labels` columns are text, and the rest are figures."""
    cells = [[printable(cell).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * (width - 1) + ("-" if at < labels else ":") for at, width in enumerate(widths)]
    lines = []
    for row in (cells[0], rule, *cells[1:]):
        padded = [
            cell.ljust(width) if at < labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def csv_table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {key: csv_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
        )
    # A file name need not be valid Unicode.
    return text.getvalue().encode(errors="replace").decode()
