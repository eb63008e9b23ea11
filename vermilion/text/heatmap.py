"""A matrix as a heat map that fits the terminal. Rows are sources and columns destinations."""

import os
import re
import shutil
import sys
from collections.abc import Callable
from itertools import groupby, zip_longest

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vermilion.text.terminal import printable

# The first entry of each scale is for zero. The colours follow viridis and grow steadily
# lighter, so they read the same with any colour vision.
_COLOURS = (233, 54, 61, 31, 36, 77, 149, 226)
_SHADES = " ·░▒▓█"
_ASCII_SHADES = " .:+#@"
PROMPT_LINES = 4  # the command, which may wrap, a blank line and the next prompt
_RESET = "\x1b[0m"
_ESCAPE = re.compile(r"\x1b\[[0-9;]*m")


def _has_blocks() -> bool:
    try:
        f"{_SHADES}▀".encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def wants_colour() -> bool:
    """Whether standard output is a terminal whose user has not turned colour off."""
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return False
    return sys.stdout.isatty() and _has_blocks()


def heatmap(
    matrix: ArrayLike,
    *,
    title: str,
    describe: Callable[[float], str],
    width: int | None = None,
    height: int | None = None,
    colour: bool | None = None,
    peak: float = 0.0,
) -> str:
    """Draw `matrix` in at most `width` by `height` characters, title, axes and legend included.

    `describe` writes a value for the legend. Where entries must share a mark, it shows their
    largest, so that one busy pair never vanishes. In colour a line holds two rows: 32 by 32
    entries take 35 columns and 19 lines, or 18 if the legend fits beside the title. Maps that are
    given the same `peak` share a scale.
    """
    values = np.nan_to_num(np.asarray(matrix, dtype=np.float64), posinf=0, neginf=0)
    terminal = shutil.get_terminal_size()
    width = max(width or terminal.columns, 12)
    height = max(height or terminal.lines - PROMPT_LINES, 4)
    colour = wants_colour() if colour is None else colour
    rows, columns = values.shape
    margin = len(str(rows - 1)) + 1
    per_line = 2 if colour else 1
    peak = max(float(values.max()), peak)

    title = printable(title, width)
    legend = _legend(describe(peak), peak, colour)
    one_line_short = height - 2 in (_ceil(rows, per_line), _ceil(rows, 2))
    beside_title = one_line_short and len(title) + 2 + _width(legend) <= width
    row_step = _ceil(rows, (height - (2 if beside_title else 3)) * per_line)
    column_step = row_step if colour else _ceil(row_step, 2)  # a character is twice as tall as wide
    column_step = max(column_step, _ceil(columns, width - margin))
    levels = _levels(values, row_step, column_step, peak, len(_COLOURS if colour else _SHADES) - 1)
    wide = not colour and row_step == column_step and 2 * levels.shape[1] <= width - margin
    mark_width = 2 if wide else 1

    if row_step * column_step > 1:
        notes = (
            f"  (a mark is the most of {row_step} x {column_step} pairs)",
            f"  (max of {row_step}x{column_step})",
            "",
        )
        room = width - _width(legend) - (len(title) + 2 if beside_title else 0)
        legend += next((note for note in notes if len(note) <= room), "")
    if _width(legend) > width:
        legend = printable(f"max {describe(peak)}", width)
    body = _colour_lines(levels) if colour else _shade_lines(levels, mark_width)
    lines = [
        f"{title}  {legend}" if beside_title else title,
        " " * margin + _axis(levels.shape[1], column_step, mark_width, width - margin),
        *(f"{i * row_step * per_line:>{margin - 1}} {line}" for i, line in enumerate(body)),
        *([] if beside_title else [legend]),
    ]
    return "\n".join(line.rstrip() for line in lines)


def side_by_side(left: str, right: str) -> str:
    """Two blocks of text, with two blank columns between them."""
    left_lines = left.splitlines()
    column = max(map(_width, left_lines), default=0) + 2
    return "\n".join(
        (one + " " * (column - _width(one)) + other).rstrip()
        for one, other in zip_longest(left_lines, right.splitlines(), fillvalue="")
    )


def binned(values: NDArray[np.float64], row_step: int, column_step: int) -> NDArray[np.float64]:
    """The largest entry of each block."""
    rows = np.maximum.reduceat(values, np.arange(0, values.shape[0], row_step), axis=0)
    return np.maximum.reduceat(rows, np.arange(0, values.shape[1], column_step), axis=1)


def _ceil(count: int, size: int) -> int:
    return -(-count // size)


def _width(line: str) -> int:
    return len(_ESCAPE.sub("", line))


def _levels(
    values: NDArray[np.float64], row_step: int, column_step: int, peak: float, top: int
) -> NDArray[np.int64]:
    """Each bin's place on a linear scale from 0 to `top`, where only nothing is 0."""
    bins = binned(values, row_step, column_step)
    scaled = np.clip(np.ceil(bins / (peak or 1.0) * top), 1, top)
    return np.where(bins > 0, scaled, 0).astype(np.int64)


def _axis(marks: int, step: int, mark_width: int, room: int) -> str:
    every = 1
    while every * mark_width <= len(str((marks - 1) * step)) + (marks > 10):
        every *= 2
    line = ""
    for mark in range(0, marks, every):
        longer = line.ljust(mark * mark_width) + str(mark * step)
        if len(longer) <= room:
            line = longer
    return line


def _shades() -> str:
    return _SHADES if _has_blocks() else _ASCII_SHADES


def _shade_lines(levels: NDArray[np.int64], mark_width: int) -> list[str]:
    shades = _shades()
    return ["".join(shades[level] * mark_width for level in row) for row in levels.tolist()]


def _colour_lines(levels: NDArray[np.int64]) -> list[str]:
    rows: list[list[int]] = levels.tolist()
    lines = []
    for upper, lower in zip(rows[::2], [*rows[1::2], []], strict=False):
        line = ""
        for (above, below), run in groupby(zip_longest(upper, lower)):
            background = "" if below is None else f";48;5;{_COLOURS[below]}"
            line += f"\x1b[38;5;{_COLOURS[above]}{background}m" + "▀" * len(list(run))
        lines.append(line + _RESET)
    return lines


def _legend(top: str, peak: float, colour: bool) -> str:
    if not peak:
        return "all zero"
    if colour:
        scale = "".join(f"\x1b[38;5;{code}m█" for code in _COLOURS) + _RESET
    else:
        scale = _shades()[1:]
    return f"0 {scale} {printable(top)}"
