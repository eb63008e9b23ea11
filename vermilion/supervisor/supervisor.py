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

from controlplane import schedulers
from controlplane.clock import NEVER
from controlplane.commands import Disturb, Stop
from controlplane.computation import compute
from controlplane.errors import VermilionError
from controlplane.events import ProcessChanged
from controlplane.faults import PROCESS_ACTIONS, Fault
from controlplane.host import PATIENCE_NS
from controlplane.logfile import Log
from controlplane.messages import row_length
from controlplane.names import switch_names, tor_names
from vermilion import kernels
from vermilion.cluster import protocol
from vermilion.cluster.processes import Processes
from vermilion.cluster.protocol import hear, tell
from vermilion.plan import RunPlan
from vermilion.runs import SUPERVISOR, Run, RunInfo

_SIGNALS = {"kill": signal.SIGKILL, "pause": signal.SIGSTOP, "resume": signal.SIGCONT}
_LONGEST_FOLDER = 70  # a Unix socket's whole path holds about 100 bytes


class Supervisor:
    def __init__(self, launch: protocol.Launch, launcher: Connection, sockets: Path) -> None:
        self._plan = plan = launch.plan
        self._period_ns = plan.config.wall_period_ns
        self._launcher: Connection | None = launcher
        info = RunInfo(
            mode="live",
            config=plan.config,
            scheduler_version=schedulers.VERSION,
            compiled=kernels.COMPILED,
            default_period_ns=launch.default_period_ns,
            traffic=[offering.name for offering in plan.offerings],
            faults=list(plan.faults),
            sockets=str(sockets),
        )
        self._run = Run(Path(launch.folder), info)
        self._log: Log | None = None
        self.processes = Processes(plan, self._run, self._note)
        self._origin = protocol.Origin(0, 0)
        last = plan.config.periods or NEVER
        self._agenda = [item for item in plan.process_faults() if item[1].period < last]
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
        compute({0: bytes(row_length(fabric.tors, fabric.switches))}, config)
        gc.collect()
        gc.freeze()
        for names in (switch_names(fabric), tor_names(fabric)):
            for name in names:
                self.processes.fork(name, first=True)
            for name in names:
                self.processes.await_ready(name)
        lead_ns = 100_000_000 + 4_000_000 * (fabric.tors + fabric.switches)
        self._origin = protocol.Origin(time.time_ns() + lead_ns, time.monotonic_ns() + lead_ns)
        self._run.info.origin_unix_ns = self._origin.unix_ns
        self._run.save()
        self._log = self._run.open_log(SUPERVISOR, os.getpid())
        self.processes.tell_all(self._origin)

    def serve(self) -> None:
        while (now := self._now()) < self._end_ns:
            if self._agenda and self._agenda[0][0] <= now:
                self._apply(self._agenda.pop(0)[1])
            else:
                self._wait(min(self._end_ns, self._agenda[0][0] if self._agenda else NEVER))
        # A paused agent must run again to close its books.
        self.processes.signal(list(self.processes.children), signal.SIGCONT)
        give_up_ns = self._now() + 3 * (PATIENCE_NS + self._period_ns)
        while self.processes.children and self._now() < give_up_ns:
            self._wait(give_up_ns)

    def _now(self) -> int:
        return time.monotonic_ns() - self._origin.monotonic_ns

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
                if not isinstance(hear(self._launcher), protocol.Detach):
                    self._halt()
                self._launcher = None
            elif isinstance(source, Connection):
                self._answer(source)

    def _answer(self, client: Connection) -> None:
        note = hear(client)
        if isinstance(note, protocol.Halt):
            self._halt()  # the client learns of the end when this process's exit hangs up on it
        elif isinstance(note, protocol.Record):
            tell(client, self._record(note))
        else:
            self._clients.remove(client)
            client.close()

    def _record(self, record: protocol.Record) -> protocol.Roster | protocol.Failed:
        self.processes.reap()
        if record.offerings:
            fresh = RunPlan(self._plan.config, offerings=record.offerings)
            for name in self.processes.children:
                for offer in fresh.offers_to(name):
                    self.processes.tell(name, protocol.Order(offer))
            # Only the offering in force, and those to come, matter to an agent that restarts.
            period = self._now() // self._period_ns
            past = [item.period for item in self._plan.offerings if item.period <= period]
            kept = [item for item in self._plan.offerings if item.period >= max(past, default=0)]
            self._plan.offerings = kept + record.offerings
        try:
            for fault in record.faults:
                if fault.action not in PROCESS_ACTIONS:
                    self._plan.faults.append(fault)
                    self.processes.tell_all(protocol.Order(Disturb([fault])))
                elif not self._halted and self._now() < self._end_ns:
                    self._apply(fault)
        except VermilionError as error:
            return protocol.Failed(str(error))
        children = self.processes.children
        return protocol.Roster(
            now_ns=self._now(),
            pids={name: child.pid for name, child in children.items()},
            paused=[name for name, child in children.items() if child.paused],
            faults=self._plan.faults,
        )

    def _apply(self, fault: Fault) -> None:
        self.processes.signal(list(fault.targets), _SIGNALS.get(fault.action, signal.SIGKILL))
        if fault.action == "restart":
            for name in fault.targets:
                self._note(name, "running", "restarted")
                self.processes.fork(name, first=False)
                self.processes.tell(name, self._origin)

    def _halt(self) -> None:
        """End on a period's edge that is far enough off for every agent to hear of it."""
        period = max(0, (self._now() + self._period_ns // 3) // self._period_ns + 1)
        if period * self._period_ns < self._end_ns:
            self._end_ns, self._agenda = period * self._period_ns, []
            self._halted = True
            self.processes.tell_all(protocol.Order(Stop(period)))

    def _note(self, name: str, state: str, cause: str) -> None:
        if self._log:
            now = self._now()
            self._log.write(ProcessChanged(name, state, cause), now // self._period_ns, now)
            self._log.flush()


def _private_folder() -> Path:
    """Made with mode 0700, which is what keeps other users from the agents."""
    parent = tempfile.gettempdir()
    short = len(os.fsencode(parent)) <= _LONGEST_FOLDER - 20
    return Path(tempfile.mkdtemp(prefix="vermilion-", dir=parent if short else "/tmp"))


def main() -> None:
    launcher = Connection(int(sys.argv[1]))
    if not isinstance(launch := hear(launcher), protocol.Launch):
        return
    sockets = supervisor = None
    try:
        sockets = _private_folder()
        supervisor = Supervisor(launch, launcher, sockets)
        supervisor.start()
        tell(launcher, protocol.Ready())
        supervisor.serve()
    except (VermilionError, OSError) as error:
        tell(launcher, protocol.Failed(str(error)))
        print(error, file=sys.stderr, flush=True)
    finally:
        if supervisor:
            supervisor.processes.signal(list(supervisor.processes.children), signal.SIGKILL)
        if sockets:
            shutil.rmtree(sockets, ignore_errors=True)
