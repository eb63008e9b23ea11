"""The cluster's clock under strict timing: the machine's own, from an origin."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from vermilion.supervisor.notes import Origin
from vermilion.supervisor.processes import Children


class StrictClock:
    """It also shows what the supervisor asks of any clock."""

    def __init__(self, processes: Children) -> None:
        self._processes = processes
        self.unsettled = False  # whether a process has changed since the clock last looked
        self.descriptors: list[int] = []  # readable when `advance` may have more to do

    def start(self) -> None:
        """Set the origin, far enough off for every agent to hear of it."""
        self._set_origin(100_000_000 + 4_000_000 * len(self._processes.children))
        self._processes.tell_all(self._processes.origin)

    def now(self) -> int:
        return self._real_ns()

    def held_ns(self) -> int:
        return 0

    def advance(self, until_ns: int) -> float | None:
        """The seconds to wait before calling again, or None if that time has come."""
        left_ns = until_ns - self._real_ns()
        return left_ns / 1e9 if left_ns > 0 else None

    def is_idle(self) -> bool:
        """Whether no agent will act again."""
        return False

    def first_open_period(self) -> int:
        """The first in which a change that is ordered now can still take hold everywhere."""
        return 0

    @contextmanager
    def changing(self, *, processes: bool) -> Iterator[None]:
        """Within this, agents may be given orders, and with `processes` be signalled."""
        yield

    def _set_origin(self, lead_ns: int) -> None:
        self._processes.origin = Origin(time.time_ns() + lead_ns, time.monotonic_ns() + lead_ns)

    def _real_ns(self) -> int:
        return time.monotonic_ns() - self._processes.origin.monotonic_ns
