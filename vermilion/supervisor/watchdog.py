"""Tells which agents have held the elastic clock too long. Waiting for a core does not count."""

import time
from collections import defaultdict
from collections.abc import Mapping

import psutil

from controlplane.transport.shared_clock import DUE
from vermilion.supervisor.processes import Child

HOLD_S = 3
LONG_HOLD_S = 60  # while it starts, computes or waits for a message
_LOOK_S = 0.25


class Watchdog:
    def begin(self) -> None:
        """Agents have just been woken."""
        self._looked = time.monotonic()
        self._held_s: defaultdict[tuple[str, int], float] = defaultdict(float)
        self._cpu_s: dict[str, float] = {}

    def overdue(self, activities: Mapping[str, int], children: Mapping[str, Child]) -> list[str]:
        """A stopped sender is blamed long before those that wait for its message."""
        now = time.monotonic()
        if now < self._looked + _LOOK_S:
            return []
        # Capped, in case this process was stopped along with the agents.
        elapsed_s, self._looked = min(now - self._looked, 2 * _LOOK_S), now
        overdue = []
        for name, activity in activities.items():
            child = children[name]
            if doing := DUE if child.paused else activity:
                self._held_s[name, doing] += self._used_s(name, child.pid, elapsed_s)
                if self._held_s[name, doing] >= (HOLD_S if doing == DUE else LONG_HOLD_S):
                    overdue.append(name)
        return overdue

    def _used_s(self, name: str, pid: int, elapsed_s: float) -> float:
        try:
            process = psutil.Process(pid)
            with process.oneshot():
                runnable, cpu_s = process.status() == "running", sum(process.cpu_times()[:2])
        except psutil.Error:
            return 0
        before_s, self._cpu_s[name] = self._cpu_s.get(name, cpu_s), cpu_s
        return cpu_s - before_s if runnable else elapsed_s
