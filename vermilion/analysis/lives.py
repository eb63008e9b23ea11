"""When each agent was up, down or out of sight. Times are in periods from the origin."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controlplane.protocol.events import AgentStopped, LedgerTotals, ProcessChanged

DOWN, UP, UNSEEN = 0, 1, 2
_QUIET_PERIODS = 1.5  # a running agent logs at least once a period

Span = tuple[float, float]


@dataclass
class Life:
    """One process's stretch of an agent's log."""

    pid: int
    began: float
    ended: float
    first_period: int | None = None
    next_line: int = 0
    ledger: LedgerTotals | None = None
    ledger_is_last: bool = True  # no line has gone missing since
    stopped: AgentStopped | None = None
    died: float | None = None  # when it is known to have been killed


@dataclass
class History:
    """All of one agent's lives."""

    name: str
    lives: list[Life] = field(default_factory=list)
    unseen: list[Span] = field(default_factory=list)  # where lines are missing
    pauses: list[Span] = field(default_factory=list)
    deaths: list[float] = field(default_factory=list)
    crashed: bool = False
    start_missing: bool = False

    def note_process(self, time: float, change: ProcessChanged) -> None:
        if self.pauses and self.pauses[-1][1] == math.inf:
            self.pauses[-1] = self.pauses[-1][0], time
        if change.state == "paused":
            self.pauses.append((time, math.inf))
        elif change.state == "down" and change.cause != "stopped":
            self.deaths.append(time)
            self.crashed |= change.cause == "crashed"

    def note_line(self, time: float, pid: int, line: int) -> Life:
        life = self.lives[-1] if self.lives else None
        if life is None or pid != life.pid or line < life.next_line:
            if line:
                self.start_missing = True
                self.unseen.append((life.ended if life else -math.inf, time))
            life = Life(pid, time, time, next_line=line, ledger_is_last=not line)
            self.lives.append(life)
        elif line > life.next_line:
            self.unseen.append((life.ended, time))
            life.ledger_is_last = False
        life.next_line, life.ended = line + 1, time
        return life

    def conclude(self, *, running: bool) -> None:
        """Decide how each life ended. A log that merely stops proves no death."""
        if not self.lives and not (self.deaths and self.deaths[0] < 0.5):
            self.unseen.append((-math.inf, math.inf))
        for life, successor in zip(self.lives, [*self.lives[1:], None], strict=False):
            if life.stopped:
                continue
            limit = successor.began if successor else math.inf
            life.died = next((time for time in self.deaths if life.ended <= time <= limit), None)
            if life.died is not None:
                if (
                    self._waking_time(max(life.ended, life.first_period or 0), life.died)
                    > _QUIET_PERIODS
                ):
                    self.unseen.append((life.ended, life.died))
                    life.ledger_is_last = False
            elif successor:
                life.died = life.ended
            elif not running or not self.pauses or self.pauses[-1][1] < math.inf:
                self.unseen.append((life.ended, math.inf))

    def states(self, first: int, end: int, needed: float) -> NDArray[np.int8]:
        """For each period: UP if the agent ran through the first `needed` of it."""
        states = np.full(max(0, end - first), DOWN, dtype=np.int8)

        def mark(since: float, until: float, state: int) -> None:
            low, high = (min(max(time, first), end) - first for time in (since, until))
            states[math.ceil(low) : math.ceil(high)] = state

        for life in self.lives:
            until = life.stopped.end_period if life.stopped else life.died
            since = life.began if life.first_period is None else life.first_period
            mark(since, math.inf if until is None else until - needed, UP)
        for since, until in self.unseen:
            mark(since - needed, until, UNSEEN)
        for since, until in self.pauses:
            mark(since - needed, until, DOWN)
        return states

    def saw_all_of(self, since: float, until: float) -> bool:
        return not any(low < until and since < high for low, high in self.unseen)

    def _waking_time(self, since: float, until: float) -> float:
        paused = sum(max(0.0, min(until, high) - max(since, low)) for low, high in self.pauses)
        return until - since - paused
