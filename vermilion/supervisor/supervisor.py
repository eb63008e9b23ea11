"""The process that starts, signals and stops a cluster's agents. It takes no part in the protocol.

It forks, so it never makes a ZeroMQ context or a thread. Its argument is the
descriptor of its channel to the launcher, whose closing stops the cluster unless it was detached.
"""

import gc
import os
import shutil
import signal
import socket
import sys
import tempfile
import time
from multiprocessing.connection import Connection, wait
from pathlib import Path

from controlplane.model.clock import NEVER
from controlplane.model.errors import VermilionError
from controlplane.model.faults import PROCESS_ACTIONS
from controlplane.model.names import switch_names, tor_names
from controlplane.protocol.commands import Disturb, Stop
from controlplane.protocol.computation import warm_up
from controlplane.runtime.logfile import Log
from controlplane.runtime.runner import PATIENCE_NS
from vermilion.run.folder import SUPERVISOR, Run
from vermilion.run.plan import RunPlan
from vermilion.run.process_faults import carry_out, log_change, process_agenda
from vermilion.supervisor import notes
from vermilion.supervisor.notes import hear, tell
from vermilion.supervisor.processes import Children

_LONGEST_FOLDER = 70  # a Unix socket's whole path holds about 100 bytes


class Supervisor:
    def __init__(self, launch: notes.Launch, launcher: Connection, sockets: Path) -> None:
        self._plan = plan = launch.plan
        self._period_ns = plan.config.wall_period_ns
        self._launcher: Connection | None = launcher
        info = plan.describe(
            "live", default_period_ns=launch.default_period_ns, sockets=str(sockets)
        )
        self._run = Run(Path(launch.folder), info)
        self._log: Log | None = None
        self.processes = Children(plan, self._run, self._note)
        last = plan.config.periods or NEVER
        self._agenda = process_agenda(plan)
        self._end_ns = min(NEVER, last * self._period_ns)
        self._halted = False
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(sockets / SUPERVISOR))
        self._listener.listen(64)
        self._clients: list[Connection] = []
        self._alarm, self._bell = socket.socketpair()

    def start(self) -> None:
        config, fabric = self._plan.config, self._plan.config.fabric
        self._bell.setblocking(False)
        signal.set_wakeup_fd(self._bell.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        # Done once here, lazy set-up is shared; frozen, the collector leaves those pages shared.
        warm_up(config)
        gc.collect()
        gc.freeze()
        for names in (switch_names(fabric), tor_names(fabric)):
            for name in names:
                self.processes.fork(name, first=True)
            for name in names:
                self.processes.await_ready(name)
        lead_ns = 100_000_000 + 4_000_000 * (fabric.tors + fabric.switches)
        self.processes.origin = notes.Origin(
            time.time_ns() + lead_ns, time.monotonic_ns() + lead_ns
        )
        self._run.info.origin_unix_ns = self.processes.origin.unix_ns
        self._run.save()
        self._log = self._run.open_log(SUPERVISOR, os.getpid())
        self.processes.tell_all(self.processes.origin)

    def serve(self) -> None:
        while (now := self._now()) < self._end_ns:
            if self._agenda and self._agenda[0][0] <= now:
                carry_out(self._agenda.pop(0)[1], self.processes)
            else:
                self._wait(min(self._end_ns, self._agenda[0][0] if self._agenda else NEVER))
        # A paused agent must run again to close its ledger.
        self.processes.signal(list(self.processes.children), "resume")
        give_up_ns = self._now() + 3 * (PATIENCE_NS + self._period_ns)
        while self.processes.children and self._now() < give_up_ns:
            self._wait(give_up_ns)

    def _now(self) -> int:
        return time.monotonic_ns() - self.processes.origin.monotonic_ns

    def _wait(self, until_ns: int) -> None:
        launcher = [self._launcher] if self._launcher else []
        timeout_s = min(3600, max(0, until_ns - self._now()) / 1e9)
        for source in wait([self._alarm, self._listener, *self._clients, *launcher], timeout_s):
            if source is self._alarm:
                if set(self._alarm.recv(4096)) - {signal.SIGCHLD}:
                    self._halt()
                self.processes.reap()
            elif source is self._listener:
                self._clients.append(Connection(self._listener.accept()[0].detach()))
            elif source is self._launcher and self._launcher:
                if not isinstance(hear(self._launcher), notes.Detach):
                    self._halt()
                self._launcher = None
            elif isinstance(source, Connection):
                self._answer(source)

    def _answer(self, client: Connection) -> None:
        note = hear(client)
        if isinstance(note, notes.Halt):
            self._halt()  # the client learns of the end when this process's exit hangs up on it
        elif isinstance(note, notes.Record):
            tell(client, self._record(note))
        else:
            self._clients.remove(client)
            client.close()

    def _record(self, record: notes.Record) -> notes.Roster | notes.Failed:
        self.processes.reap()
        if record.offerings:
            fresh = RunPlan(self._plan.config, offerings=record.offerings)
            for name in self.processes.children:
                for offer in fresh.offers_to(name):
                    self.processes.tell(name, notes.Order(offer))
            # Only the offering in force, and those to come, matter to an agent that restarts.
            period = self._now() // self._period_ns
            past = [item.period for item in self._plan.offerings if item.period <= period]
            kept = [item for item in self._plan.offerings if item.period >= max(past, default=0)]
            self._plan.offerings = kept + record.offerings
        try:
            for fault in record.faults:
                if fault.action not in PROCESS_ACTIONS:
                    self._plan.faults.append(fault)
                    self.processes.tell_all(notes.Order(Disturb([fault])))
                elif not self._halted and self._now() < self._end_ns:
                    carry_out(fault, self.processes)
        except VermilionError as error:
            return notes.Failed(str(error))
        children = self.processes.children
        return notes.Roster(
            now_ns=self._now(),
            pids={name: child.pid for name, child in children.items()},
            paused=[name for name, child in children.items() if child.paused],
            faults=self._plan.faults,
        )

    def _halt(self) -> None:
        """End on a period's edge that is far enough off for every agent to hear of it."""
        period = max(0, (self._now() + self._period_ns // 3) // self._period_ns + 1)
        if period * self._period_ns < self._end_ns:
            self._end_ns, self._agenda = period * self._period_ns, []
            self._halted = True
            self.processes.tell_all(notes.Order(Stop(period)))

    def _note(self, name: str, state: str, cause: str) -> None:
        if self._log:
            log_change(self._log, self._plan.config, self._now(), name, state, cause)


def _private_folder() -> Path:
    """Made with mode 0700, which is what keeps other users from the agents."""
    parent = tempfile.gettempdir()
    short = len(os.fsencode(parent)) <= _LONGEST_FOLDER - 20
    return Path(tempfile.mkdtemp(prefix="vermilion-", dir=parent if short else "/tmp"))


def main() -> None:
    launcher = Connection(int(sys.argv[1]))
    if not isinstance(launch := hear(launcher), notes.Launch):
        return
    sockets = supervisor = None
    try:
        sockets = _private_folder()
        supervisor = Supervisor(launch, launcher, sockets)
        supervisor.start()
        tell(launcher, notes.Ready())
        supervisor.serve()
    except (VermilionError, OSError) as error:
        tell(launcher, notes.Failed(str(error)))
        print(error, file=sys.stderr, flush=True)
    finally:
        if supervisor:
            supervisor.processes.signal(list(supervisor.processes.children), "kill")
        if sockets:
            shutil.rmtree(sockets, ignore_errors=True)
