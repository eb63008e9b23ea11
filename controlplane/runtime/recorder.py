# cython: binding=False, annotation_typing=False, infer_types=True
"""What one agent writes down: its events, its ledger, and enough of both for `status`."""

from collections import deque

import cython
import msgspec

from controlplane.protocol.agent import Agent
from controlplane.protocol.commands import Status
from controlplane.protocol.events import (
    LedgerTotals,
    MessagesDropped,
    ScheduleActivated,
    ScheduleComputed,
)
from controlplane.runtime.lines import Text
from controlplane.runtime.logfile import Log
from controlplane.runtime.ports import Ports

if not cython.compiled:  # or else the .pxd file imports them
    from controlplane.native.int128 import Int128s, as_int128s

RECENT = 64
DROP_LOG_PERIODS = 10
_LEDGER = b'{"event":"ledger"'


class Recorder:
    def __init__(self, agent: Agent, ports: Ports, log: Log) -> None:
        self._agent = agent
        self._ports = ports
        self._pid = log.pid
        self._lines = log.lines
        self._computed: deque[ScheduleComputed] = deque(maxlen=RECENT)
        self._activated: deque[tuple[int, ScheduleActivated]] = deque(maxlen=RECENT)
        self._ledger_period = agent.period
        self._drops_logged = 0
        self._next_drop_period = 0

    def note_events(self, now: int) -> None:
        for period, event in self._agent.events:
            self._lines.add(event, period, now)
            if type(event) is ScheduleComputed:
                self._computed.append(event)
            elif type(event) is ScheduleActivated:
                self._activated.append((period, event))
        del self._agent.events[:]

    def record(self, now: int, with_ledger: bool) -> None:
        """Call before sending: whenever an agent is killed, its log then covers all it said."""
        agent = self._agent
        with_ledger = with_ledger or agent.period > self._ledger_period
        if with_ledger:
            agent.note_totals()
        if agent.events:
            self.note_events(now)
        if with_ledger:
            self._ledger_period = agent.period
            self._lines.text.put(_LEDGER)
            self._lines.put_header(agent.period, now)
            self._put_totals(self._lines.text)
            dropped = agent.ledger.dropped
            if dropped and agent.period >= self._next_drop_period:
                self._log_drops(now)
        self._lines.flush(False)

    def status(self, cpu_s: float | None) -> Status:
        epoch, digest = self._agent.running()
        totals = Text()
        totals.put(_LEDGER)
        self._put_totals(totals)
        return Status(
            pid=self._pid,
            period=self._agent.period,
            epoch=epoch,
            digest=digest,
            ledger=msgspec.json.decode(totals.take(), type=LedgerTotals),
            computed=list(self._computed),
            activated=dict(self._activated),
            cpu_s=cpu_s,
        )

    def _log_drops(self, now: int) -> None:
        dropped, period = self._agent.ledger.dropped, self._agent.period
        if dropped.total() > self._drops_logged:
            self._drops_logged, self._next_drop_period = dropped.total(), period + DROP_LOG_PERIODS
            self._lines.add(MessagesDropped(dict(dropped)), period, now)

    def _put_totals(self, text: Text) -> None:
        """The rest of a `LedgerTotals` line. Most of a log is these, so no object is made."""
        ledger, ports = self._agent.ledger, self._ports
        text.put_number(b',"first_period":', self._agent.first_period)
        text.put_number(b',"injected":', ledger.injected)
        text.put_number(b',"delivered":', ledger.delivered)
        text.put_number(b',"misdelivered":', ledger.misdelivered)
        text.put_number(b',"queued":', self._agent.queued_bytes())
        _put_counts(text, b',"lost":', ledger.lost)
        _put_list(text, b',"sent":[', as_int128s(ports.sent), ports.peers)
        _put_list(text, b',"received":[', as_int128s(ports.received), ports.peers)
        _put_counts(text, b',"dropped":', ledger.dropped)
        text.put_number(b',"late_steps":', ledger.late_steps)
        text.put_number(b',"dark_steps":', ledger.dark_steps)
        text.put_number(b',"flows":', ledger.flows)
        text.put_number(b',"injected_earlier":', ledger.injected_earlier)
        text.put_number(b',"delivered_earlier":', ledger.delivered - ledger.delivered_lately)
        text.put_number(b',"demand_cells":', ledger.demand_cells)
        text.put_number(b',"dark_cells":', ledger.dark_cells)
        text.put_number(b',"flows_by_hand":', ledger.flows_by_hand)
        text.put_number(b',"flows_cleared":', ledger.flows_cleared)
        text.put(b"}\n")


def _put_counts(text: Text, label: bytes, counts: dict[str, int]) -> None:
    text.put(label)
    text.put(msgspec.json.encode(counts) if counts else b"{}")


def _put_list(text: Text, label: bytes, numbers: "Int128s", count: int) -> None:
    for at in range(count):
        text.put_number(b"," if at else label, numbers[at])
    text.put(b"]")
