"""A schedule as a person reads it: what it is, where its cells lead, and who gets most."""

import shutil
import textwrap

import numpy as np
from numpy.typing import NDArray

from vermilion.text.heatmap import PROMPT_LINES, heatmap

_PAIRS_SHOWN = 3
_TITLE = "Cells a period, from ToR (down) to (across)"  # short, for the legend to fit beside it


def describe_cells(count: float) -> str:
    return f"{count:.0f} cells"


def render_cells(
    header: str, cells: NDArray[np.integer], shape: tuple[int, ...], colour: bool | None
) -> str:
    """Fits the terminal. `shape` is that of the schedule's slots."""
    terminal = shutil.get_terminal_size()
    width = max(terminal.columns, 20)
    slots, switches, tors = shape
    above = textwrap.wrap(header, width)
    below = textwrap.wrap(_leading_pairs(cells, slots * switches), width)
    room = min(terminal.lines - PROMPT_LINES - len(above) - len(below), max(tors, 16) + 3)
    picture = heatmap(
        cells,
        title=_TITLE if len(_TITLE) <= width else "Cells a period",
        describe=describe_cells,
        width=width,
        height=max(room, 7),
        colour=colour,
    )
    return "\n".join([*above, picture, *below])


def _leading_pairs(cells: NDArray[np.integer], period_cells: int) -> str:
    between = cells[~np.eye(len(cells), dtype=bool)]
    fewest, most = int(between.min()), int(between.max())
    if most - fewest <= 1:
        count = f"{fewest}" if fewest == most else f"{fewest} or {most}"
        return f"Even: every pair has {count} of the {period_cells} cells."
    order = np.argsort(-cells.astype(np.int64), axis=None, kind="stable")[:_PAIRS_SHOWN]
    (source, destination), *others = (divmod(int(index), len(cells)) for index in order)
    if 2 * most > period_cells:
        lead = f"Most of ToR {source}'s cells lead to {destination}: {most} of {period_cells}."
    else:
        lead = f"ToR {source} to {destination} has the most cells: {most} of {period_cells}."
    following = ", ".join(f"{i}->{j} ({cells[i, j]})" for i, j in others)
    return f"{lead} Next: {following}."
