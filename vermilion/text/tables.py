"""Tables as people and spreadsheets read them."""

import csv
import io
import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from vermilion.text.output import csv_text
from vermilion.text.terminal import printable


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


def labelled_rows(rows: list[tuple[str, str]]) -> str:
    """Labels on the left, and text wrapped to the terminal on the right.

    A text's later lines, such as a traceback's, keep their shape.
    """
    width, lines = max(40, shutil.get_terminal_size((100, 24)).columns), []
    for label, text in rows:
        first, *rest = map(printable, text.split("\n"))
        wrapper = textwrap.TextWrapper(width, f"{label:<11}", " " * 11, break_on_hyphens=False)
        lines.append(wrapper.fill(first))
        lines += [" " * 11 + line for line in rest]
    return "\n".join(lines)
