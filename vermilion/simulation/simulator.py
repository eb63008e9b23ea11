"""Runs every agent's host on a virtual clock. A plan and its seed fix every byte of the logs."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from controlplane import schedulers
from controlplane.clock import NEVER
from controlplane.computation import Job, Plan, compute
from controlplane.events import ProcessChanged
from controlplane.faults import Fault
from controlplane.host import AgentKind, Host
from controlplane.logfile import Log
from controlplane.names import agent_names, index_of, peer_names
from controlplane.wire import Frame
from vermilion import kernels
from vermilion.plan import RunPlan, kind_of
from vermilion.runs import SUPERVISOR, Run, RunInfo

HOP_PERIODS = 0.005  # what a message takes on a healthy link
LOG_BATCH = 8


class Process:
    """Stands in for an OS process: one life of one agent."""

    def __init__(self, host: Host, log: Log, peers: list[str]) -> None:
        self.host = host
        self.log = log
        self.index = index_of(host.name)
        self.peers = peers
        self.paused = False
        self.inbox: list[tuple[int, bytes]] = []
        self.results: list[tuple[Job, Plan, int, int]] = []
        self.timer_ns = -NEVER


class Moment:
    """All that happens at one instant, in the order that it was scheduled."""

    def __init__(self) -> None:
        self.calls: list[Callable[[], None]] = []
        self.arrivals: defaultdict[Process, list[tuple[int, bytes]]] = defaultdict(list)


class Simulator:
    def __init__(
        self, plan: RunPlan, folder: Path, kinds: Callable[[str], AgentKind] = kind_of
    ) -> None:
        assert plan.config.periods is not None
        self._plan = plan = msgspec.structs.replace(
            plan, config=msgspec.structs.replace(plan.config, run_id=0)
        )
        self._config = config = plan.config
        self._kinds = kinds
        info = RunInfo(
            mode="simulated",
            config=config,
            scheduler_version=schedulers.VERSION,
            compiled=kernels.COMPILED,
            traffic=[offering.name for offering in plan.offerings],
            faults=plan.faults,
        )
        self.run = Run(folder, info)
        self.run.save()
        self._log = self.run.open_log(SUPERVISOR, 0)
        self._hop_ns = max(1, int(HOP_PERIODS * config.wall_period_ns))
        self._moments: dict[int, Moment] = {}
        self._times: list[int] = []
        self._plans: dict[tuple[bytes | None, ...], Plan] = {}
        self.processes: dict[str, Process] = {}
        self.now = -config.wall_period_ns // 2

        for name in agent_names(config.fabric):
            self._start(name)
        end_ns = (config.periods or 0) * config.wall_period_ns
        for at_ns, fault in plan.process_faults():
            if at_ns < end_ns and fault.period < (config.periods or 0):
                self._at(at_ns).calls.append(partial(self._apply, fault))
        self._at(end_ns).calls.append(self._resume_all)

    def run_until(self, until_ns: int = NEVER) -> None:
        """Go on to that time, or to the end of the run."""
        while self._times and self._times[0] <= until_ns:
            self.now = heapq.heappop(self._times)
            moment = self._moments[self.now]
            for call in moment.calls:
                call()
            del self._moments[self.now]
            for process, messages in moment.arrivals.items():
                process.inbox += messages
                alive = not process.paused and self.processes.get(process.host.name) is process
                if alive and (self.now >= process.timer_ns or process.host.listening(self.now)):
                    self._turn(process)
        for process in self.processes.values():  # the caller may stop here and read the logs
            process.log.flush(force=True)
        if not self._times:
            self._log.close()

    def _at(self, time_ns: int) -> Moment:
        if (moment := self._moments.get(time_ns)) is None:
            moment = self._moments[time_ns] = Moment()
            heapq.heappush(self._times, time_ns)
        return moment

    def _wake(self, process: Process, time_ns: int) -> None:
        self._at(max(time_ns, self.now)).arrivals.setdefault(process, [])

    def _turn(self, process: Process) -> None:
        host, now = process.host, self.now
        while process.results:
            host.computed(*process.results.pop())
        host.receive(process.inbox, now)
        process.inbox.clear()
        if frames := host.advance(now):
            self._send(process, frames)
        while host.agent.jobs:
            done = partial(self._finish_job, process, host.agent.jobs.pop())
            self._at(now + self._config.compute_delay_ns).calls.append(done)
        if host.finished:
            host.sign_off(now)
            del self.processes[host.name]
        elif (wake_ns := host.wake_ns(now)) != process.timer_ns or wake_ns <= now:
            process.timer_ns = wake_ns
            self._wake(process, wake_ns)

    def _send(self, process: Process, frames: list[Frame]) -> None:
        arrivals = self._at(self.now + self._hop_ns).arrivals
        for frame in frames:
            if receiver := self.processes.get(process.peers[frame.peer]):
                arrivals[receiver] += [(process.index, frame.data)] * frame.copies
            else:
                process.host.bounce(frame)

    def _finish_job(self, process: Process, job: Job) -> None:
        # The same rows give the same bytes, so ToRs that share a view share the work.
        key = tuple(map(job.rows.get, range(self._config.fabric.tors)))
        if key not in self._plans:
            if len(self._plans) >= 8:
                del self._plans[next(iter(self._plans))]
            self._plans[key] = compute(job.rows, self._config)
        process.results.append((job, self._plans[key], self._config.compute_delay_ns, self.now))
        if process.host.awaits_result():
            process.timer_ns = -NEVER
            self._wake(process, self.now)

    def _start(self, name: str) -> None:
        log = self.run.open_log(name, 0)
        log.batch = LOG_BATCH
        host = Host(self._kinds(name), self._config, name, log, self.now, self._plan.faults)
        for offer in self._plan.offers_to(name):
            host.command(offer, self.now)
        self.processes[name] = process = Process(host, log, peer_names(name, self._config.fabric))
        self._wake(process, self.now)

    def _apply(self, fault: Fault) -> None:
        for name in fault.targets:
            process = self.processes.get(name)
            if process and fault.action in ("kill", "restart"):
                self.processes.pop(name).log.close()
                self._note(name, "down", "SIGKILL")
            if fault.action == "restart":
                self._start(name)
                self._note(name, "running", "restarted")
            elif process and fault.action in ("pause", "resume"):
                self._set_paused(process, fault.action == "pause")

    def _set_paused(self, process: Process, paused: bool) -> None:
        if process.paused != paused:
            process.paused = paused
            state, cause = ("paused", "SIGSTOP") if paused else ("running", "SIGCONT")
            self._note(process.host.name, state, cause)
            self._wake(process, self.now)

    def _resume_all(self) -> None:
        for process in self.processes.values():
            self._set_paused(process, False)

    def _note(self, name: str, state: str, cause: str) -> None:
        period = self.now // self._config.wall_period_ns
        self._log.write(ProcessChanged(name, state, cause), period, self.now)
        self._log.flush()
