# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""Flows on their way through three queues: the sender's link, its ToR, the receiver's link."""

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct import links
from vermilion.evaluate.fct.forwarding.queues import FlowQueues, RelayQueues
from vermilion.evaluate.fct.job import Starts
from vermilion.evaluate.fct.parameters import HEADER_BYTES, Setup
from vermilion.evaluate.fct.workload import FlowSet

FLUID_TURN_BYTES = 4096  # what a flow sends before the next one's turn: one large packet


class Datacenter:
    """Sends every byte over a direct circuit. Other systems replace `_open_circuits`, `_forward`.

    A slot is dark first and then lit. Within it the stages run one after another, so a byte can
    pass all three, and no stage starts on a queue before the queue's first byte came. If that
    starts flows which were waiting, the stages run again on the room that is left.
    """

    def __init__(self, setup: Setup, workload: FlowSet) -> None:
        fabric, flows = setup.fabric, workload.flows
        self.tors = fabric.tors
        self.switches = fabric.switches
        self.hosts = setup.hosts
        self.hosts_per_rack = setup.hosts_per_rack
        self.slot_ns = fabric.slot_ns
        self.propagation_ns = setup.propagation_ns
        self.packet_bytes = setup.packet_bytes or 0
        self.header_bytes = HEADER_BYTES
        uplinks_bps = links.uplink_rates_bps(setup)
        hosts_bps = links.host_rates_bps(setup).repeat(setup.hosts_per_rack)
        self.cell_bytes = links.cell_bytes(setup)
        self.link_rate = uplinks_bps / 8e9
        self.fastest_rate = uplinks_bps.max(axis=1) / 8e9
        self.host_bytes = links.bytes_within(fabric.slot_ns, hosts_bps)
        self.host_rate = hosts_bps / 8e9

        source, destination, payload = flows[:, 1:].T.copy()
        size = links.with_headers(payload, setup)
        self.source, self.destination, self.size = source, destination, size
        source_tor, destination_tor = flows[:, 1:3].T // setup.hosts_per_rack
        pair = source_tor * fabric.tors + destination_tor
        self.voq = np.where(source_tor == destination_tor, -1, pair)

        pairs = fabric.tors**2
        service = setup.shortest_first, setup.packet_bytes or FLUID_TURN_BYTES
        self.senders = FlowQueues(self.hosts, size, *service)
        self.voqs = FlowQueues(2 * pairs, size, *service)  # two classes of traffic
        self.relays = RelayQueues(pairs)
        self.receivers = FlowQueues(self.hosts, size, *service)
        self.send_room = np.zeros(self.hosts, dtype=np.int64)
        self.receive_room = np.zeros(self.hosts, dtype=np.int64)
        self.room = np.zeros((fabric.tors, fabric.switches), dtype=np.int64)
        self.rate = np.zeros((fabric.tors, fabric.switches), dtype=np.float64)
        self.first_switch = np.full(fabric.tors, -1, dtype=np.int64)
        self.passed_ns = np.zeros(len(flows), dtype=np.float64)  # the end of its latest turn
        self.most_hops = np.zeros(len(flows), dtype=np.int64)

        # The first `known` flows of `order` have a start time, and the first `started` have begun.
        self.order = np.arange(len(flows), dtype=np.int64)
        if workload.triggers is None:
            self.starts = None
            self.known = len(flows)
            self.start_ns = flows[:, 0].astype(np.float64)
        else:
            self.starts = Starts(flows, workload.triggers, setup)
            self.known = 0
            self.start_ns = np.full(len(flows), np.inf, dtype=np.float64)

        self.slot = 0
        self.end_ns = 0.0
        self.started = 0
        self.finished = 0
        self.finish_ns = np.full(len(flows), np.inf, dtype=np.float64)
        self.arrived = np.zeros(2 * pairs, dtype=np.int64)  # the VOQ counters, never reset
        self.hop_bytes = np.zeros(fabric.tors + 1, dtype=np.int64)
        self.circuit_bytes = 0
        self.delivered_bytes = 0

    def run(self, circuits: NDArray[np.int16], slots: int) -> None:
        """Advance by `slots`, on a cycle of [slot, switch, source] -> destination or -1."""
        if circuits.shape[1] != self.switches or circuits.shape[2] != self.tors:
            raise ValueError("The circuits are for another fabric.")
        self.circuits = circuits
        for _ in range(slots):
            self.row = self.slot % circuits.shape[0]
            self.slot += 1
            self.end_ns = self.slot * self.slot_ns
            if self._has_new_starts() or self.finished < self.started:
                for host in range(self.hosts):
                    self.send_room[host] = self.host_bytes[host]
                    self.receive_room[host] = self.host_bytes[host]
                self._open_circuits()
                self._run_stages()
                while self._has_new_starts():
                    self._run_stages()

    def queued_bytes(self) -> int:
        stages = self.senders, self.voqs, self.relays, self.receivers
        return int(np.concatenate([stage.backlog for stage in stages]).sum())

    def _has_new_starts(self) -> bool:
        if self.starts is not None:
            for start_ns, flow in self.starts.before(self.end_ns):
                self.start_ns[flow] = start_ns
                self.order[self.known] = flow
                self.known += 1
        return self._is_due(self.started)

    def _is_due(self, place: int) -> bool:
        if place == self.known:
            return False
        return bool(self.start_ns[self.order[place]] < self.end_ns)

    def _run_stages(self) -> None:
        while self._is_due(self.started):
            self._start(self.order[self.started])
            self.started += 1
        for host in range(self.hosts):
            if self.senders.head[host] >= 0:
                self._run_host(host, self.end_ns)
        self._forward()
        for host in range(self.hosts):
            if self.receivers.head[host] >= 0:
                self._deliver(host)

    def _start(self, flow: int) -> None:
        host = self.source[flow]
        now_ns = self.start_ns[flow]
        self._run_host(host, now_ns)
        self.send_room[host] = self._room_from(now_ns, self.send_room[host], self.host_rate[host])
        self.senders.put(host, flow, self.size[flow], now_ns)

    def _run_host(self, host: int, until_ns: float) -> None:
        room = self.send_room[host]
        rate = self.host_rate[host]
        kept = self._room_from(until_ns, room, rate)
        while room > kept and self.senders.head[host] >= 0:
            flow = self.senders.head[host]
            now_ns = self.end_ns - room / rate
            size = self.senders.take(host, room - kept)
            room -= size
            self.passed_ns[flow] = self.end_ns - room / rate
            if self.voq[flow] < 0:
                self._reach_rack(flow, size, 0, now_ns, self.passed_ns[flow])
            else:
                self.voqs.put(self.voq[flow], flow, size, now_ns)
                self.arrived[self.voq[flow]] += size
        self.send_room[host] = room

    def _open_circuits(self) -> None:
        """Parallel circuits act as one faster link, on the first of their switches."""
        for tor in range(self.tors):
            for switch in range(self.switches):
                self.room[tor, switch] = 0
                peer = self.circuits[self.row, switch, tor]
                if peer < 0:
                    continue
                first = self.first_switch[peer]  # perhaps left by another ToR
                if first < 0 or first >= switch or self.circuits[self.row, first, tor] != peer:
                    first = self.first_switch[peer] = switch
                    self.rate[tor, switch] = 0
                slower = self._slower_end(tor, peer, switch)
                self.room[tor, first] += self.cell_bytes[slower, switch]
                self.rate[tor, first] += self.link_rate[slower, switch]

    def _slower_end(self, tor: int, peer: int, switch: int) -> int:
        return tor if self.link_rate[tor, switch] <= self.link_rate[peer, switch] else peer

    def _forward(self) -> None:
        for tor in range(self.tors):
            for switch in range(self.switches):
                voq = tor * self.tors + self.circuits[self.row, switch, tor]
                if self.room[tor, switch] > 0 and self.voqs.head[voq] >= 0:
                    rate = self.rate[tor, switch]
                    room = self._room_from(self.voqs.since_ns[voq], self.room[tor, switch], rate)
                    self.room[tor, switch] = room - self._send(voq, room, room, rate, 1)

    def _send(self, voq: int, most: int, room: int, rate: float, hops: int) -> int:
        """Send up to `most` bytes all the way to their rack, and return how many went."""
        room = self._room_from(self.voqs.since_ns[voq], room, rate)
        most = min(most, room)
        sent = 0
        while sent < most and self.voqs.head[voq] >= 0:
            flow = self.voqs.head[voq]
            now_ns = self.end_ns - (room - sent) / rate
            size = self.voqs.take(voq, most - sent)
            self._reach_rack(flow, size, hops, now_ns, now_ns + size / rate)
            sent += size
        self.circuit_bytes += sent * hops
        return sent

    def _reach_rack(self, flow: int, size: int, hops: int, from_ns: float, to_ns: float) -> None:
        self.receivers.put(self.destination[flow], flow, size, from_ns)
        self.passed_ns[flow] = max(self.passed_ns[flow], to_ns)
        self.most_hops[flow] = max(self.most_hops[flow], hops)
        self.hop_bytes[hops] += size

    def _deliver(self, host: int) -> None:
        rate = self.host_rate[host]
        room = self._room_from(self.receivers.since_ns[host], self.receive_room[host], rate)
        while room > 0 and self.receivers.head[host] >= 0:
            flow = self.receivers.head[host]
            size = self.receivers.take(host, room)
            room -= size
            self.delivered_bytes += size
            if self.receivers.left[flow] == 0:
                done_ns = max(self.passed_ns[flow], self.end_ns - room / rate)
                done_ns += self.most_hops[flow] * self.propagation_ns
                if self.packet_bytes:
                    done_ns += self._packet_delay_ns(flow)
                self._finish(flow, done_ns)
        self.receive_room[host] = room

    def _packet_delay_ns(self, flow: int) -> float:
        """A packet's time on each link but the slowest, and the last acknowledgement's way back."""
        source = self.source[flow]
        destination = self.destination[flow]
        total = 1 / self.host_rate[source] + 1 / self.host_rate[destination]
        slowest = min(self.host_rate[source], self.host_rate[destination])
        if self.most_hops[flow] > 0:
            rate = self.fastest_rate[source // self.hosts_per_rack]
            rate = min(rate, self.fastest_rate[destination // self.hosts_per_rack])
            total += self.most_hops[flow] / rate
            slowest = min(slowest, rate)
        stored_ns = min(self.size[flow], self.packet_bytes) * (total - 1 / slowest)
        answer_ns = self.header_bytes * total + self.most_hops[flow] * self.propagation_ns
        delay_ns: float = stored_ns + answer_ns
        return delay_ns

    def _finish(self, flow: int, at_ns: float) -> None:
        if self.starts is not None:
            # The rough order within a slot can favour a flow, and a chain would add that up.
            at_ns = max(at_ns, self.start_ns[flow] + self.starts.least_ns[flow])
            self.starts.complete(flow, at_ns)
        self.finish_ns[flow] = at_ns
        self.finished += 1

    def _room_from(self, from_ns: float, room: int, rate: float) -> int:
        """What is left of a link's room if it waits until `from_ns`."""
        fits = (self.end_ns - from_ns) * rate + 1e-3  # so that rounding never costs a byte
        if fits < room:
            room = int(fits)
        return room
