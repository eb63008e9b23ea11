"""One pass over a run's logs, keeping a few numbers for each epoch and none for each line."""

import math
import time
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controlplane.model.names import agent_names, index_of, is_tor, peer_names
from controlplane.protocol import events
from controlplane.protocol.events import Event, Header, LedgerTotals
from vermilion.analysis.lives import History, Life
from vermilion.analysis.reader import read_log
from vermilion.run.folder import SUPERVISOR, Run

# Is shown each line, with its time in periods. Lines come agent by agent, each agent's in order.
Observer = Callable[[Header, Event, float], None]
_SLACK_PERIODS = 64  # a line's period cannot run further than this ahead of its timestamp
_CAUSES = {
    "SIGKILL": "killed",
    "restarted": "restarted",
    "held_the_clock": "held the clock too long, and is treated as down",
}


class Activation(NamedTuple):
    period: int
    epoch: int
    digest: str
    votes: int
    latency_ms: float
    slot: int
    time: float
    life: int


@dataclass
class Evidence:
    run: Run
    running: bool
    histories: dict[str, History]
    # epoch -> (digest, the rows that were missing) -> a bit for each ToR that computed it
    computed: defaultdict[int, dict[tuple[str, tuple[int, ...]], int]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    activations: defaultdict[str, list[Activation]] = field(
        default_factory=lambda: defaultdict(list)
    )
    # switch -> period -> the epoch that it then changed to, None being the plain rotor
    changes: defaultdict[str, dict[int, int | None]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    compute_us: "array[float]" = field(default_factory=lambda: array("d"))
    fct_us: "array[float]" = field(default_factory=lambda: array("d"))
    flow_spans: "array[int]" = field(default_factory=lambda: array("q"))  # first and last period
    flows_dropped: int = 0
    loss_periods: set[int] = field(default_factory=set)  # in which bytes were lost on a link
    faults: dict[tuple[float, str], None] = field(default_factory=dict)  # period, description
    skewed: set[str] = field(default_factory=set)
    bad_clocks: dict[str, events.ClocksMeasured] = field(default_factory=dict)  # by who measured
    hang_ups: set[frozenset[str]] = field(default_factory=set)  # links whose connection broke
    fallbacks: int = 0
    held_ms: float = 0.0
    late_periods: set[int] = field(default_factory=set)  # in which the machine delayed a turn
    unbalanced: dict[str, tuple[int, int]] = field(default_factory=dict)  # first period, bytes
    misdelivered: dict[str, int] = field(default_factory=dict)  # first period

    def voters(self, epoch: int, digest: str) -> int:
        """A bit for each ToR that computed that digest."""
        mask = 0
        for (computed, _), tors in self.computed.get(epoch, {}).items():
            mask |= tors if computed == digest else 0
        return mask


def gather_evidence(
    run: Run,
    *,
    running: bool = False,
    observers: Sequence[Observer] = (),
    progress: Callable[[int], object] | None = None,
) -> Evidence:
    config = run.info.config
    names = agent_names(config.fabric)
    evidence = Evidence(run, running, {name: History(name) for name in names})
    origin_s = run.info.origin_unix_ns / 1e9
    # Agents log before they send, so cutting every log at one instant leaves sums that agree.
    cut_s = time.time() if running and run.info.mode == "live" else math.inf
    for name in (SUPERVISOR, *names):
        take = _take_change if name == SUPERVISOR else _Reader(evidence, name).take
        for header, event in read_log(run, name, progress):
            real_s, cluster_ns = header.timestamp.timestamp(), header.cluster_ns
            when = (real_s - origin_s) * 1e9 if cluster_ns is None else cluster_ns
            when /= config.wall_period_ns
            if header.agent != name or real_s > cut_s or header.period > when + _SLACK_PERIODS:
                continue
            take(evidence, header, event, when)
            if event is not None:
                for observer in observers:
                    observer(header, event, when)
    for history in evidence.histories.values():
        history.conclude(running=running)
    return evidence


def _take_change(evidence: Evidence, header: Header, event: Event | None, when: float) -> None:
    if isinstance(event, events.ClockHeld):
        evidence.held_ms = event.held_ms
    elif isinstance(event, events.ProcessChanged) and event.target in evidence.histories:
        evidence.histories[event.target].note_process(when, event)
        if event.cause != "stopped":
            verb = {"down": "died", "paused": "paused", "running": "resumed"}.get(event.state, "")
            verb = _CAUSES.get(event.cause, verb)
            evidence.faults[round(when, 1) + 0.0, f"{event.target} {verb}"] = None


class _Reader:
    def __init__(self, evidence: Evidence, name: str) -> None:
        fabric = evidence.run.info.config.fabric
        self._name = name
        self._history = evidence.histories[name]
        self._bit = 1 << index_of(name)
        self._peers = len(peer_names(name, fabric))
        self._fabric_period_ns = fabric.period_ns

    def take(self, evidence: Evidence, header: Header, event: Event | None, when: float) -> None:
        name, period = self._name, header.period
        life = self._history.note_line(when, header.pid, header.line)
        if isinstance(event, LedgerTotals):
            self._take_ledger(evidence, life, event, period)
        elif isinstance(event, events.ScheduleComputed) and is_tor(name):
            views, key = evidence.computed[event.epoch], (event.digest, tuple(event.missing))
            views[key] = views.get(key, 0) | self._bit
            evidence.compute_us.append(event.compute_us)
        elif isinstance(event, events.ScheduleActivated):
            evidence.changes[name][period] = event.epoch
            evidence.activations[name].append(
                Activation(
                    period,
                    event.epoch,
                    event.digest,
                    event.votes,
                    event.latency_ms,
                    event.slot,
                    when,
                    len(self._history.lives),
                )
            )
        elif isinstance(event, events.FlowCompleted):
            evidence.fct_us.append(event.fct_us)
            evidence.flow_spans.extend((event.start_ns // self._fabric_period_ns, period))
        elif isinstance(event, events.FlowDropped):
            evidence.flows_dropped += 1
        elif isinstance(event, events.RotorStarted | events.RotorFallback):
            evidence.changes[name][period] = None
            evidence.fallbacks += isinstance(event, events.RotorFallback)
        elif isinstance(event, events.FaultInjected):
            evidence.faults[event.start_period, event.description] = None
            if event.action == "skew":
                evidence.skewed.add(name)
        elif isinstance(event, events.ClocksMeasured) and event.too_far:
            evidence.bad_clocks[name] = event
        elif isinstance(event, events.ConnectionLost):
            evidence.hang_ups.add(frozenset((name, event.peer)))
            evidence.faults[float(period), f"connection lost {name} <-> {event.peer}"] = None
            evidence.loss_periods.add(period)
        elif isinstance(event, events.RanLate):
            # An agent that was frozen is late through no fault of the machine's.
            if not any(low <= when < high + 1 for low, high in self._history.pauses):
                evidence.late_periods.add(period)
        elif isinstance(event, events.AgentStarted):
            life.first_period = event.first_period
        elif isinstance(event, events.AgentStopped):
            life.stopped = event

    def _take_ledger(
        self, evidence: Evidence, life: Life, ledger: LedgerTotals, period: int
    ) -> None:
        if not len(ledger.sent) == len(ledger.received) == self._peers:
            life.ledger_is_last = False
            return
        if ledger.lost and _link_losses(ledger) > _link_losses(life.ledger):
            evidence.loss_periods.update((period - 1, period))
        life.ledger, life.ledger_is_last, life.first_period = ledger, True, ledger.first_period
        came = ledger.injected + sum(ledger.received)
        went = ledger.delivered + ledger.misdelivered + sum(ledger.sent) + sum(ledger.lost.values())
        if surplus := came - went - ledger.queued:
            evidence.unbalanced.setdefault(self._name, (period, surplus))
        # A switch that has run from the start has a circuit for every cell that it announced.
        unrouted = not ledger.first_period and ledger.lost.get("no_circuit")
        if ledger.misdelivered or unrouted:
            evidence.misdelivered.setdefault(self._name, period)


def _link_losses(ledger: LedgerTotals | None) -> int:
    return sum(ledger.lost.values()) - ledger.lost.get("queue_overflow", 0) if ledger else 0
