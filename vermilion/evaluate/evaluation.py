"""What an evaluation hands to the command line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1

Result = dict[str, Any]


@dataclass(frozen=True)
class Report:
    document: dict[str, Any]
    table: str
    csv: str
    draw: Callable[[], "Figure"]
