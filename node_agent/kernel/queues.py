"""A ToR's virtual output queues, exact to the byte and the slot. Slots count from the origin."""

# ruff: noqa: F403, F405

from array import array
from collections import deque
from collections.abc import Iterable
from operator import sub
from typing import Any

import cython

from controlplane.agent import Books
from controlplane.config import Config
from controlplane.events import Event, FlowCompleted, FlowDropped
from controlplane.messages import Cells, Route
from node_agent.flows import Flow, FlowShare

if not cython.compiled:
    from controlplane.native import *
else:
    from cython.cimports.controlplane.native import *

MAX_FLOWS = 50_000  # in one queue
_MOST_COUNTED = 1 << 60  # leaves room in 64 bits to add the backlog
_ZERO = array("q", [0])


class Queues:
    def __init__(self, config: Config, books: Books, slot: int) -> None:
        self._fabric = fabric = config.fabric
        self._slot_ns = fabric.slot_ns
        self._cell_bytes = fabric.cell_bytes
        self._limit = config.queue_bytes
        self._most_flows = min(MAX_FLOWS, max(1, fabric.cell_bytes - 1))  # a byte each, at least
        self._books = books
        self.slot = slot  # the first not yet sent
        self.rates_bps = [0] * fabric.tors
        self.events: list[Event] = []
        # A steady stream needs no work as it arrives: by time t it has brought
        # `_base + bytes_by(rate, t)`, and what is queued is that less `_gone`.
        self._base = [0] * fabric.tors
        self._gone = [0] * fabric.tors  # sent or overflowed
        self._streamed = [0] * fabric.tors  # brought by `slot`, once `_total_up` has run
        self._flowed = [0] * fabric.tors  # brought by flows
        self._counted = [0] * fabric.tors  # brought by the time that the counters were last read
        self._flows: dict[int, FlowShare] = {}
        self._coming: deque[tuple[int, int, int]] = deque()

    def queued_bytes(self) -> list[int]:
        queued = list(map(sub, self._streamed, self._gone))
        for dst, share in self._flows.items():
            queued[dst] += share.queued_bytes
        return queued

    def total_bytes(self) -> int:
        total = sum(self._streamed) - sum(self._gone)
        for share in self._flows.values():
            total += share.queued_bytes
        return total

    def flow_counts(self) -> list[int]:
        return [len(self._flows.get(dst, ())) for dst in range(self._fabric.tors)]

    def set_rate(self, dst: int, rate_bps: int) -> None:
        self.rates_bps[dst] = rate_bps
        self._base[dst] = self._streamed[dst] - boxed(bytes_by(rate_bps, self.slot * self._slot_ns))

    def start_flow(self, dst: int, size_bytes: int, start_ns: int) -> tuple[int, bool]:
        """Queue a flow whole or drop it whole. Returns its number, and whether it fitted."""
        self._books.flows += 1
        self._books.injected += size_bytes
        self._flowed[dst] += size_bytes
        share = self._flows.get(dst) or FlowShare()
        queued = max(0, self._stream_at(dst, start_ns)) + share.queued_bytes
        fits = queued + size_bytes <= self._limit and len(share) < self._most_flows
        if fits:
            share.add(Flow(self._books.flows, size_bytes, start_ns))
            self._flows[dst] = share
        else:
            self._books.lost["queue_overflow"] += size_bytes
            self.events.append(FlowDropped(self._books.flows, dst, size_bytes))
        return self._books.flows, fits

    def expect_flows(self, flows: Iterable[tuple[int, int, int]]) -> None:
        """Replace the flows to come: start in fabric ns, destination and bytes, in order."""
        self._coming = deque(flows)

    def forget_flows_to(self, dst: int) -> None:
        self.expect_flows(flow for flow in self._coming if flow[1] != dst)

    def settle(self, slot: int) -> None:
        """Take in all that arrives before `slot`, sending nothing."""
        if slot > self.slot:
            self.slot = slot
            self._total_up()

    def take_counters(self, periods: i64 = 1) -> tuple[Any, Any]:
        """Read and reset in one step, so that no byte is counted twice or missed.

        Returns two arrays of int64: the mean arrivals of the last `periods`, and the backlog.
        """
        streamed: list[int] = self._streamed
        flowed: list[int] = self._flowed
        counted: list[int] = self._counted
        gone: list[int] = self._gone
        arrivals, backlog = _ZERO * len(gone), _ZERO * len(gone)
        arrived: Longs = as_longs(arrivals)
        queued: Longs = as_longs(backlog)
        most: i128 = _MOST_COUNTED
        dst: i64
        for dst in range(len(gone)):
            brought: i128 = streamed[dst]
            left: i128 = gone[dst]
            before: i128 = counted[dst]
            total: i128 = flowed[dst]
            total += brought
            counted[dst] = boxed(total)
            arrived[dst] = min((total - before) // periods, most)
            queued[dst] = brought - left
        for dst, share in self._flows.items():
            queued[dst] += share.queued_bytes
        return arrivals, backlog

    def send(self, first_slot: int, routes: list[Route]) -> list[Cells]:
        """Serve each uplink's route. An uplink that carries nothing gets no cells at all.

        A cell carries what had arrived when its slot began.
        """
        slots: i64 = len(routes[0]) // 2
        uplinks: i64 = len(routes)
        joined = b"".join(routes)
        if len(joined) != 2 * slots * uplinks:
            raise ValueError("the routes differ in length")
        self.slot = first_slot + slots
        light = [b""] * uplinks
        arriving = self._coming or any(self.rates_bps)
        if not (arriving or self._flows) and self._streamed == self._gone:
            return light
        packed = bytearray(8 * slots * uplinks)
        self._fill_cells(first_slot, joined, packed, slots, uplinks)
        self._total_up()
        cells: bytes = bytes(packed)
        entries: Longs = as_longs(cells)
        uplink: i64
        at: i64
        for uplink in range(uplinks):
            for at in range(uplink * slots, (uplink + 1) * slots):
                if entries[at]:
                    light[uplink] = cells[8 * uplink * slots : 8 * (uplink + 1) * slots]
                    break
        return light

    def _fill_cells(
        self, first_slot: int, routes: bytes, packed: bytearray, slots: i64, uplinks: i64
    ) -> None:
        """Both buffers are [uplink][slot]."""
        destinations: Shorts = as_shorts(routes)
        cells: Longs = as_longs(packed)
        flows: dict[int, FlowShare] = self._flows
        rates: list[int] = self.rates_bps
        base: list[int] = self._base
        gone: list[int] = self._gone
        coming = self._coming
        cell: i128 = self._cell_bytes
        limit: i128 = self._limit
        slot_ns: i128 = self._slot_ns
        now_ns: i128 = first_slot * self._slot_ns
        slot: i64
        uplink: i64
        size: i64
        for slot in range(slots):
            if coming:
                self._start_due_flows(boxed(now_ns))
            for uplink in range(uplinks):
                dst: i64 = destinations[uplink * slots + slot]
                if dst < 0:
                    continue
                if flows and dst in flows:
                    size = self._serve_flows(dst, boxed(now_ns))
                else:
                    start: i128 = base[dst]
                    left: i128 = gone[dst]
                    queued: i128 = start + bytes_by(rates[dst], now_ns) - left
                    if queued > limit:
                        queued = self._stream_at(dst, boxed(now_ns))
                        left = gone[dst]
                    size = min(queued, cell)
                    if size:
                        gone[dst] = boxed(left + size)
                if size:
                    cells[uplink * slots + slot] = size << 16 | dst
            now_ns += slot_ns

    def _total_up(self) -> None:
        """Bring the books and every queue up to the start of `slot`."""
        now_ns: i128 = self.slot * self._slot_ns
        if self._coming:
            self._start_due_flows(boxed(now_ns - 1))
        flows: dict[int, FlowShare] = self._flows
        rates: list[int] = self.rates_bps
        base: list[int] = self._base
        gone: list[int] = self._gone
        streamed: list[int] = self._streamed
        limit: i128 = self._limit
        injected: i128 = 0
        dst: i64
        for dst in range(len(rates)):
            start: i128 = base[dst]
            before: i128 = streamed[dst]
            left: i128 = gone[dst]
            brought: i128 = start + bytes_by(rates[dst], now_ns)
            if brought != before:
                injected += brought - before
                streamed[dst] = boxed(brought)
            if brought - left > limit or (flows and dst in flows):
                self._stream_at(dst, boxed(now_ns))
        self._books.injected += boxed(injected)

    def _stream_at(self, dst: int, now_ns: int) -> int:
        """The stream's queued bytes. What has not fitted since it was last served is lost."""
        queued = self._base[dst] + boxed(bytes_by(self.rates_bps[dst], now_ns)) - self._gone[dst]
        room = self._limit - (self._flows[dst].queued_bytes if dst in self._flows else 0)
        if queued > room:
            self._gone[dst] += queued - room
            self._books.lost["queue_overflow"] += queued - room
        return min(queued, room)

    def _start_due_flows(self, now_ns: int) -> None:
        while self._coming and self._coming[0][0] <= now_ns:
            start_ns, dst, size_bytes = self._coming.popleft()
            self.start_flow(dst, size_bytes, start_ns)

    def _serve_flows(self, dst: int, now_ns: int) -> int:
        share = self._flows[dst]
        from_flows, from_stream, ended = share.serve(self._cell_bytes, self._stream_at(dst, now_ns))
        self._gone[dst] += from_stream
        for flow in ended:
            fct_us = (now_ns + self._fabric.send_ns - flow.start_ns) / 1000
            self.events.append(
                FlowCompleted(flow.number, dst, flow.size_bytes, flow.start_ns, fct_us)
            )
        if not share:
            del self._flows[dst]
        return from_flows + from_stream
