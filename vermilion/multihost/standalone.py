"""A runner that also does for itself what a supervisor would: it says who and where it is."""

import os
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from controlplane.model.names import peer_names
from controlplane.protocol.commands import AnyAnswer, AnyCommand, GetPresence, Presence
from controlplane.protocol.events import ClocksMeasured, ConnectionLost, Event, ProcessChanged
from controlplane.runtime.runner import Runner
from controlplane.transport.clock_offsets import Offset, offset_limit_ns
from vermilion.analysis.clocks import clock_warning
from vermilion.run.folder import SUPERVISOR, Run
from vermilion.run.plan import RunPlan

CLOCK_LOG_NS = 60_000_000_000


class StandaloneRunner(Runner):
    def __init__(
        self, name: str, plan: RunPlan, run: Run, now: int, warn: Callable[[str], None]
    ) -> None:
        log = run.open_log(name, os.getpid())
        kind, self.scheduler = plan.parts_of(name)
        super().__init__(kind, plan.config, name, log, now, plan.faults, time.process_time)
        self._run = run
        self._warn = warn
        self._peer_names = peer_names(name, plan.config.fabric)
        self._limit_ns = offset_limit_ns(plan.config)
        self._clocks = ClocksMeasured({}, {}, self._limit_ns / 1e6, [])
        self._clocks_due_ns = now
        self._logged: set[str] = set()  # the peers whose clocks have been
        self._warned = False

    def command(self, command: AnyCommand, now: int) -> AnyAnswer:
        if not isinstance(command, GetPresence):
            return super().command(command, now)
        return Presence(
            run_id=self._run.info.config.run_id,
            pid=os.getpid(),
            now_ns=now,
            host=socket.gethostname(),
            folder=str(self._run.folder),
            faults=list(self._known_faults - set(self._run.info.faults)),
            clocks=self._clocks,
            run=self._run.info.as_json() if command.with_run else None,
        )

    def note_clocks(self, offsets: dict[str, Offset], now: int) -> None:
        """Logged now and then, and whenever there is a new peer or a new verdict."""
        before = self._clocks
        self._clocks = clocks = ClocksMeasured(
            {name: round(offset.ahead_ns / 1e6, 3) for name, offset in offsets.items()},
            {name: round(offset.error_ns / 1e6, 3) for name, offset in offsets.items()},
            before.limit_ms,
            [name for name, offset in offsets.items() if offset.surely_beyond(self._limit_ns)],
        )
        news = clocks.too_far != before.too_far or not self._logged.issuperset(offsets)
        if offsets and (news or now >= self._clocks_due_ns):
            self._clocks_due_ns = now + CLOCK_LOG_NS
            self._logged.update(offsets)
            self._note(clocks)
        if clocks.too_far and not self._warned:
            self._warned = True
            self._warn(clock_warning({self.name: clocks})[0])

    def note_hang_up(self, peer: int) -> None:
        """What TCP had taken and not delivered is gone, and this line is its logged cause."""
        if not self._closing:  # when peers hang up as a matter of course
            self._note(ConnectionLost(self._peer_names[peer]))

    def note_crash(self, error: Exception, now: int) -> None:
        """Where a supervisor would, so that the report calls the run failed."""
        log = self._run.open_log(SUPERVISOR, os.getpid())
        log.write(ProcessChanged(self.name, "down", "crashed"), self.agent.period, now)
        log.close()
        with suppress(OSError), (self._run.folder / "stderr.txt").open("a") as file:
            file.write(f"{self.name}: {''.join(traceback.format_exception(error))}")

    def _note(self, event: Event) -> None:
        self.agent.events.append((self.agent.period, event))
