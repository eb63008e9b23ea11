"""Runs every agent's runner on a virtual clock. A plan and its seed fix every byte of the logs."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec

from controlplane.model.clock import NEVER, hop_ns
from controlplane.model.faults import Fault
from controlplane.model.names import agent_names, index_of, peer_names
from controlplane.protocol.commands import AnyAnswer, AnyCommand, Stop
from controlplane.protocol.computation import Candidate, Job, compute, try_compute
from controlplane.runtime.logfile import Log
from controlplane.runtime.runner import Runner
from controlplane.runtime.stepper import Stepper
from controlplane.runtime.wire import Frame
from vermilion.run.folder import SUPERVISOR, Run
from vermilion.run.offered import note_plan
from vermilion.run.plan import RunPlan
from vermilion.run.process_faults import carry_out, log_change, process_agenda

LOG_BATCH = 8
_PEER = itemgetter(0)


class Process:
    """Stands in for an OS process: one life of one agent."""

    def __init__(self, stepper: Stepper, log: Log, peers: list[str]) -> None:
        self.stepper = stepper
        self.runner = runner = stepper.runner
        self.log = log
        self.index = index_of(runner.name)
        self.peers = peers
        self.alive, self.paused = True, False
        self.inbox: list[tuple[int, bytes]] = []
        self.timer_ns = -NEVER


class Moment:
    """All that happens at one instant, in the order that it was scheduled."""

    def __init__(self) -> None:
        self.calls: list[Callable[[], None]] = []
        self.arrivals: defaultdict[Process, list[tuple[int, bytes]]] = defaultdict(list)


class Simulator:
    def __init__(self, plan: RunPlan, folder: Path) -> None:
        self.plan = plan = msgspec.structs.replace(
            plan, config=msgspec.structs.replace(plan.config, run_id=0)
        )
        self._config = config = plan.config
        self.run = Run(folder, plan.describe("simulated"))
        self.run.save()
        note_plan(folder, plan)
        self._log = self.run.open_log(SUPERVISOR, 0)
        self._hop_ns = hop_ns(config)
        self._moments: dict[int, Moment] = {}
        self._times: list[int] = []
        self._candidates: dict[tuple[bytes | None, ...], Candidate] = {}
        self.processes: dict[str, Process] = {}
        self._older: list[Process] = []  # lives whose name was started again while they ran
        self._twins = 0
        self.now = -config.wall_period_ns // 2

        for name in agent_names(config.fabric):
            self._start(name)
        for at_ns, fault in process_agenda(plan):
            self._at(at_ns).calls.append(partial(self._strike, fault))
        self._end_ns = NEVER
        if config.periods:
            self._end_at(config.periods)

    def order(self, name: str, command: AnyCommand) -> AnyAnswer:
        """Give a running agent a command, at the present time."""
        process = self.processes[name]
        answer = process.runner.command(command, self.now)
        if (wake_ns := process.stepper.wake_ns(self.now)) < process.timer_ns:
            process.timer_ns = wake_ns
            self._wake(process, wake_ns)
        return answer

    def stop(self, period: int) -> None:
        """End the run as that period starts, unless it ends sooner."""
        for name in self.processes:
            self.order(name, Stop(period))
        self._end_at(period)

    def _end_at(self, period: int) -> None:
        self._end_ns = min(self._end_ns, period * self._config.wall_period_ns)
        # A paused agent must run again to close its ledger.
        resume_all = partial(self.signal, agent_names(self._config.fabric), "resume")
        self._at(self._end_ns).calls.append(resume_all)

    def _strike(self, fault: Fault) -> None:
        if self.now < self._end_ns:
            carry_out(fault, self)

    def run_until(self, until_ns: int = NEVER) -> None:
        """Go on to that time, or to the end of the run."""
        while self._times and self._times[0] <= until_ns:
            self.now = heapq.heappop(self._times)
            moment = self._moments[self.now]
            for call in moment.calls:
                call()
            del self._moments[self.now]
            for process, messages in moment.arrivals.items():
                process.inbox += sorted(messages, key=_PEER)
                alive = process.alive and not process.paused
                if alive and (self.now >= process.timer_ns or process.runner.listening(self.now)):
                    self._turn(process)
        if self._times:
            self.now = max(self.now, until_ns)
        for process in (*self.processes.values(), *self._older):  # the caller may read the logs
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
        runner, now = process.runner, self.now
        messages, process.inbox = process.inbox, []
        if frames := process.stepper.turn(messages, now):
            self._send(process, frames)
        if runner.finished:
            runner.sign_off(now)
            self._remove(process)
        elif (wake_ns := process.stepper.wake_ns(now)) != process.timer_ns or wake_ns <= now:
            process.timer_ns = wake_ns
            self._wake(process, wake_ns)

    def _send(self, process: Process, frames: list[Frame]) -> None:
        arrivals = self._at(self.now + self._hop_ns).arrivals
        for frame in frames:
            if receiver := self.processes.get(process.peers[frame.peer]):
                arrivals[receiver] += [(process.index, frame.data)] * frame.copies
            else:
                process.runner.bounce(frame)
            for older in self._older:  # the worst case: it hears all that is sent to its name
                if older.runner.name == process.peers[frame.peer]:
                    arrivals[older] += [(process.index, frame.data)] * frame.copies

    def _compute(self, scheduler: Any, job: Job) -> tuple[Candidate | str, int]:
        if scheduler is not None:  # a user's may give different bytes each time, which must show
            return try_compute(job.rows, self._config, scheduler), 0
        # The same rows give the same bytes, so ToRs that share a view share the work.
        key = tuple(map(job.rows.get, range(self._config.fabric.tors)))
        if key not in self._candidates:
            if len(self._candidates) >= 8:
                del self._candidates[next(iter(self._candidates))]
            self._candidates[key] = compute(job.rows, self._config)
        return self._candidates[key], 0

    def _start(self, name: str) -> None:
        if twin := self.processes.get(name):
            twin.log.flush(force=True)
            self._older.append(twin)
            self._twins += 1
        log = self.run.open_log(name, self._twins if twin else 0)
        log.batch = LOG_BATCH
        kind, scheduler = self.plan.parts_of(name)
        runner = Runner(kind, self._config, name, log, self.now, self.plan.faults)
        for offer in self.plan.offers_to(name):
            runner.command(offer, self.now)
        self.processes[name] = process = Process(
            Stepper(runner, partial(self._compute, scheduler)),
            log,
            peer_names(name, self._config.fabric),
        )
        self._wake(process, self.now)

    def signal(self, names: Sequence[str], action: str) -> None:
        for name in names:
            for process in self._lives_of(name):
                if action == "kill":
                    self._remove(process)
                    process.log.close()
                    self._note(name, "down", "SIGKILL")
                elif process.paused != (action == "pause"):
                    process.paused = not process.paused
                    change = ("paused", "SIGSTOP") if process.paused else ("running", "SIGCONT")
                    self._note(name, *change)
                    self._wake(process, self.now)

    def _lives_of(self, name: str) -> list[Process]:
        return [p for p in (*self._older, self.processes.get(name)) if p and p.runner.name == name]

    def _remove(self, process: Process) -> None:
        process.alive = False
        if process in self._older:
            self._older.remove(process)
        else:
            del self.processes[process.runner.name]

    def restart(self, name: str) -> None:
        self._start(name)
        self._note(name, "running", "restarted")

    def _note(self, name: str, state: str, cause: str) -> None:
        log_change(self._log, self._config, self.now, name, state, cause)
