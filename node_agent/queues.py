"""A ToR's virtual output queues, exact to the byte and the slot. Slots count from the origin."""

from collections import deque
from collections.abc import Iterable, Sequence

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
        self._stream = [0] * fabric.tors  # bytes queued from steady rates
        # Steady arrivals are added only when a queue is looked at. `_counted` is how far they have
        # been, on a scale that starts at the origin, so that rounding never accumulates.
        self._counted = [0] * fabric.tors
        self._arrived = [0] * fabric.tors
        self._flows: dict[int, FlowShare] = {}
        self._coming: deque[tuple[int, int, int]] = deque()

    def queued_bytes(self) -> list[int]:
        queued = self._stream.copy()
        for dst, share in self._flows.items():
            queued[dst] += share.queued_bytes
        return queued

    def flow_counts(self) -> list[int]:
        return [len(self._flows.get(dst, ())) for dst in range(self._fabric.tors)]

    def set_rate(self, dst: int, rate_bps: int) -> None:
        now_ns = self.slot * self._slot_ns
        self._fill(dst, now_ns)
        self.rates_bps[dst] = rate_bps
        self._counted[dst] = rate_bps * now_ns // _BIT_NS

    def start_flow(self, dst: int, size_bytes: int, start_ns: int) -> tuple[int, bool]:
        """Queue a flow whole or drop it whole. Returns its number, and whether it fitted."""
        self._fill(dst, start_ns)
        self._books.flows += 1
        self._books.injected += size_bytes
        self._arrived[dst] += size_bytes
        share = self._flows.get(dst) or FlowShare()
        queued = self._stream[dst] + share.queued_bytes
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
        self.slot = max(self.slot, slot)
        now_ns = self.slot * self._slot_ns
        self._start_due_flows(now_ns - 1)
        for dst, rate_bps in enumerate(self.rates_bps):
            if rate_bps:
                self._fill(dst, now_ns)

    def take_counters(self) -> list[int]:
        """Read and reset in one step, so that no byte is counted twice or missed."""
        arrived, self._arrived = self._arrived, [0] * self._fabric.tors
        return arrived

    def send(self, first_slot: int, routes: Sequence[Sequence[int]]) -> list[int]:
        """Serve `routes[uplink][slot]`, where -1 is dark. Returns the bytes by slot, then uplink.

        A cell carries what had arrived when its slot began.
        """
        self.slot = first_slot + len(routes[0])
        stream, flows, rates, cell = self._stream, self._flows, self.rates_bps, self._cell_bytes
        if not (flows or self._coming or any(rates) or any(stream)):
            return []
        sizes = []
        now_ns = first_slot * self._slot_ns
        for destinations in zip(*routes, strict=True):
            if self._coming:
                self._start_due_flows(now_ns)
            for dst in destinations:
                size = 0
                if dst >= 0:
                    if rates[dst]:
                        self._fill(dst, now_ns)
                    if dst in flows:
                        size = self._serve_flows(dst, now_ns)
                    elif size := stream[dst]:
                        size = cell if size > cell else size
                        stream[dst] -= size
                sizes.append(size)
            now_ns += self._slot_ns
        return sizes

    def _fill(self, dst: int, now_ns: int) -> None:
        fresh = self.rates_bps[dst] * now_ns // _BIT_NS - self._counted[dst]
        if fresh > 0:
            self._counted[dst] += fresh
            self._arrived[dst] += fresh
            self._books.injected += fresh
            room = self._limit - self._stream[dst]
            if dst in self._flows:
                room -= self._flows[dst].queued_bytes
            if fresh > room:
                self._books.lost["queue_overflow"] += fresh - room
                fresh = room
            self._stream[dst] += fresh

    def _start_due_flows(self, now_ns: int) -> None:
        while self._coming and self._coming[0][0] <= now_ns:
            start_ns, dst, size_bytes = self._coming.popleft()
            self.start_flow(dst, size_bytes, start_ns)

    def _serve_flows(self, dst: int, now_ns: int) -> int:
        share = self._flows[dst]
        from_flows, from_stream, ended = share.serve(self._cell_bytes, self._stream[dst])
        self._stream[dst] -= from_stream
        for flow in ended:
            fct_us = (now_ns + self._fabric.send_ns - flow.start_ns) / 1000
            self.events.append(
                FlowCompleted(flow.number, dst, flow.size_bytes, flow.start_ns, fct_us)
            )
        if not share:
            del self._flows[dst]
        return from_flows + from_stream
