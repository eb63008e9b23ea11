"""Kills, restarts, pauses and resumes, as both the supervisor and the simulator carry them out."""

from collections.abc import Sequence
from typing import Protocol

from controlplane.model.clock import NEVER
from controlplane.model.config import Config
from controlplane.model.faults import PROCESS_ACTIONS, TWIN, Fault
from controlplane.protocol.events import ProcessChanged
from controlplane.runtime.logfile import Log
from vermilion.run.plan import RunPlan

# An agent stopped "at period 20" must not race its first message of period 20.
_HEAD_START_PERIODS = 0.02


class Processes(Protocol):
    def signal(self, names: Sequence[str], action: str) -> None:
        """Kill, pause or resume those of them that exist."""

    def restart(self, name: str) -> None: ...


def process_agenda(plan: RunPlan) -> list[tuple[int, Fault]]:
    """The process faults that fall within the run, each with its time, in order."""
    period_ns, last = plan.config.wall_period_ns, plan.config.periods or NEVER
    timed, earliest = [], -period_ns
    for fault in sorted(plan.faults, key=lambda fault: (fault.period, fault.serial)):
        if fault.action in (*PROCESS_ACTIONS, TWIN) and fault.period < last:
            early = _HEAD_START_PERIODS if fault.action in ("kill", "pause") else 0
            earliest = max(earliest, round((fault.period - early) * period_ns))
            timed.append((earliest, fault))
    return timed


def carry_out(fault: Fault, processes: Processes) -> None:
    if fault.action not in ("restart", TWIN):
        processes.signal(fault.targets, fault.action)
        return
    for name in fault.targets:
        if fault.action == "restart":
            processes.signal([name], "kill")
        processes.restart(name)


def log_change(log: Log, config: Config, now: int, name: str, state: str, cause: str) -> None:
    log.write(ProcessChanged(name, state, cause), now // config.wall_period_ns, now)
    log.flush()
