"""Arrays that print as a table or a heat map, and are otherwise plain numpy arrays."""

import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vermilion.text.heatmap import PROMPT_LINES, heatmap
from vermilion.text.notebook import heatmap_png

_BAR = 40


class Readout(np.ndarray[Any, Any]):
    """Anything derived from one, such as a slice or a sum, prints as numpy's own."""

    _title: str | None = None
    _describe: Callable[[float], str]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __repr__(self) -> str:
        return render_readout(self)

    def _repr_png_(self) -> bytes | None:
        if self._title is None or self.ndim != 2:
            return None
        return heatmap_png(self, self._title, self._describe)

    def __str__(self) -> str:
        return str(np.asarray(self)) if self._title is None else repr(self)


def readout(values: NDArray[Any], title: str, describe: Callable[[float], str]) -> Readout:
    result = values.view(Readout)
    result._title, result._describe = title, describe
    return result


def render_readout(values: Readout, colour: bool | None = False) -> str:
    plain = np.asarray(values)
    if values._title is None:
        return repr(plain)
    if plain.ndim == 2:
        return heatmap(plain, title=values._title, describe=values._describe, colour=colour)
    return _bars(plain, values._title, values._describe)


def _bars(values: NDArray[Any], title: str, describe: Callable[[float], str]) -> str:
    busy = np.flatnonzero(values)
    if not busy.size:
        return f"{title}: nothing, for any destination"
    terminal = shutil.get_terminal_size()
    room = max(3, terminal.lines - PROMPT_LINES - 3)
    shown = np.sort(busy[np.argsort(-values[busy], kind="stable")][:room])
    width = max(1, min(_BAR, terminal.columns - 20))
    lines = [f"{title}: {describe(values.sum(dtype=float))} in all", " dst"]
    for dst in shown:
        bar = "#" * max(1, round(width * (values[dst] / values.max())))
        lines.append(f"{dst:>4} {describe(values[dst]):>11}  {bar}")
    if rest := len(busy) - len(shown):
        lines.append(f"and {rest} smaller")
    return "\n".join(lines)
