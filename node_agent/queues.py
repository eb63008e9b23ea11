"""A ToR's virtual output queues, exact to the byte and the slot. Slots count from the origin."""

from collections import deque
from collections.abc import Iterable, Sequence
from operator import add, sub

from controlplane.agent import Books
from controlplane.config import Config
from controlplane.events import Event, FlowCompleted, FlowDropped
from node_agent.flows import Flow, FlowShare

MAX_FLOWS = 50_000  # in one queue
_BIT_NS = 8_000_000_000  # bps times ns, in a byte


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
        # `_base + rate * t // _BIT_NS` bytes, and what is queued is that less `_gone`.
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

    def flow_counts(self) -> list[int]:
        return [len(self._flows.get(dst, ())) for dst in range(self._fabric.tors)]

    def set_rate(self, dst: int, rate_bps: int) -> None:
        self.rates_bps[dst] = rate_bps
        self._base[dst] = self._streamed[dst] - rate_bps * self.slot * self._slot_ns // _BIT_NS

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

    def take_counters(self) -> list[int]:
        """Read and reset in one step, so that no byte is counted twice or missed."""
        before, self._counted = self._counted, list(map(add, self._streamed, self._flowed))
        return list(map(sub, self._counted, before))

    def send(self, first_slot: int, routes: Sequence[Sequence[int]]) -> list[int]:
        """Serve `routes[uplink][slot]`, where -1 is dark. Returns the bytes by slot, then uplink.

        A cell carries what had arrived when its slot began.
        """
        self.slot = first_slot + len(routes[0])
        flows, rates, base, gone = self._flows, self.rates_bps, self._base, self._gone
        if not (flows or self._coming or any(rates)) and self._streamed == gone:
            return []
        cell, limit, sizes = self._cell_bytes, self._limit, []
        now_ns = first_slot * self._slot_ns
        for destinations in zip(*routes, strict=True):
            if self._coming:
                self._start_due_flows(now_ns)
            for dst in destinations:
                if dst < 0:
                    size = 0
                elif dst in flows:
                    size = self._serve_flows(dst, now_ns)
                else:
                    size = base[dst] + rates[dst] * now_ns // _BIT_NS - gone[dst]
                    if size > limit:
                        size = self._stream_at(dst, now_ns)
                    if size > cell:
                        size = cell
                    gone[dst] += size
                sizes.append(size)
            now_ns += self._slot_ns
        self._total_up()
        return sizes

    def _total_up(self) -> None:
        """Bring the books and every queue up to the start of `slot`."""
        now_ns = self.slot * self._slot_ns
        self._start_due_flows(now_ns - 1)
        streamed = [
            base + rate_bps * now_ns // _BIT_NS
            for base, rate_bps in zip(self._base, self.rates_bps, strict=True)
        ]
        self._books.injected += sum(streamed) - sum(self._streamed)
        self._streamed = streamed
        if max(self.queued_bytes()) > self._limit:
            for dst in range(len(streamed)):
                self._stream_at(dst, now_ns)

    def _stream_at(self, dst: int, now_ns: int) -> int:
        """The stream's queued bytes. What has not fitted since it was last served is lost."""
        queued = self._base[dst] + self.rates_bps[dst] * now_ns // _BIT_NS - self._gone[dst]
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
