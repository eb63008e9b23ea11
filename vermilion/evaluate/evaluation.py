"""What an evaluation hands to the command line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vermilion.settings.load import Settings
from vermilion.text.terminal import Notify

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1

Result = dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    document: dict[str, Any]
    table: str
    csv: str
    draw: Callable[[], "Figure"]


Study = Callable[[Settings, int | None, Notify], Evaluation]  # the second is --jobs
