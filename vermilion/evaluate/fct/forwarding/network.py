# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""Flows on their way through three queues: the sender's link, its ToR, the receiver's link."""

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct.forwarding.queues import FlowQueues, RelayQueues
from vermilion.evaluate.fct.parameters import Setup


class Network:
    """Sends every byte over a direct circuit. Other systems replace `_forward`.

    A slot is dark first and then lit. Within it the stages run one after another, so a byte can
    pass all three, and no stage starts on a queue before the queue's first byte came.
    """

    def __init__(self, setup: Setup, flows: NDArray[np.int64]) -> None:
        fabric = setup.fabric
        self.tors = fabric.tors
        self.switches = fabric.switches
        self.hosts = fabric.tors * setup.hosts_per_rack
        self.slot_ns = fabric.slot_ns
        self.propagation_ns = setup.propagation_ns
        self.cell_bytes = fabric.cell_bytes
        self.link_rate = fabric.link_bps / 8e9
        self.host_bytes = setup.host_slot_bytes
        self.host_rate = setup.host_bps / 8e9

        start_ns, source, destination, size = flows.T.copy()
        self.start_ns, self.source, self.destination = start_ns, source, destination
        source_tor, destination_tor = flows[:, 1:3].T // setup.hosts_per_rack
        pair = source_tor * fabric.tors + destination_tor
        self.voq = np.where(source_tor == destination_tor, -1, pair)

        pairs = fabric.tors**2
        self.senders = FlowQueues(self.hosts, size, setup.shortest_first)
        self.voqs = FlowQueues(2 * pairs, size, setup.shortest_first)  # two classes of traffic
        self.relays = RelayQueues(pairs)
        self.receivers = FlowQueues(self.hosts, size, setup.shortest_first)
        self.host_room = np.zeros(self.hosts, dtype=np.int64)
        self.width = np.zeros(fabric.tors, dtype=np.int64)
        self.passed_ns = np.zeros(len(flows), dtype=np.float64)  # the end of its latest turn
        self.most_hops = np.zeros(len(flows), dtype=np.int64)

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
            if self.finished < self.started or self._has_arrival():
                self._send_from_hosts()
                self._forward()
                self._deliver()

    def _has_arrival(self) -> bool:
        if self.started == len(self.start_ns):
            return False
        return bool(self.start_ns[self.started] < self.end_ns)

    def _send_from_hosts(self) -> None:
        for host in range(self.hosts):
            self.host_room[host] = self.host_bytes
        while self._has_arrival():
            flow = self.started
            now_ns = self.start_ns[flow]
            self._run_host(self.source[flow], now_ns)
            self.senders.put(self.source[flow], flow, self.senders.left[flow], now_ns)
            self.started += 1
        for host in range(self.hosts):
            if self.senders.head[host] >= 0:
                self._run_host(host, self.end_ns)

    def _run_host(self, host: int, until_ns: float) -> None:
        room = self.host_room[host]
        kept = self._room_from(until_ns, room, self.host_rate)
        while room > kept and self.senders.head[host] >= 0:
            flow = self.senders.head[host]
            now_ns = self.end_ns - room / self.host_rate
            size = self.senders.take(host, room - kept)
            room -= size
            self.passed_ns[flow] = self.end_ns - room / self.host_rate
            if self.voq[flow] < 0:
                self._reach_rack(flow, size, 0, now_ns, self.passed_ns[flow])
            else:
                self.voqs.put(self.voq[flow], flow, size, now_ns)
                self.arrived[self.voq[flow]] += size
        self.host_room[host] = kept

    def _forward(self) -> None:
        for tor in range(self.tors):
            for switch in range(self.switches):
                if self.circuits[self.row, switch, tor] >= 0:
                    self.width[self.circuits[self.row, switch, tor]] += 1
            for switch in range(self.switches):
                peer = self.circuits[self.row, switch, tor]
                if peer >= 0 and self.width[peer] > 0:
                    # Parallel circuits act as one faster link.
                    room = self.width[peer] * self.cell_bytes
                    rate = self.width[peer] * self.link_rate
                    self._send(tor * self.tors + peer, room, room, rate, 1)
                    self.width[peer] = 0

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

    def _deliver(self) -> None:
        for host in range(self.hosts):
            if self.receivers.head[host] < 0:
                continue
            room = self._room_from(self.receivers.since_ns[host], self.host_bytes, self.host_rate)
            while room > 0 and self.receivers.head[host] >= 0:
                flow = self.receivers.head[host]
                size = self.receivers.take(host, room)
                room -= size
                self.delivered_bytes += size
                if self.receivers.left[flow] == 0:
                    done_ns = max(self.passed_ns[flow], self.end_ns - room / self.host_rate)
                    self.finish_ns[flow] = done_ns + self.most_hops[flow] * self.propagation_ns
                    self.finished += 1

    def _room_from(self, from_ns: float, room: int, rate: float) -> int:
        """What is left of a link's room if it waits until `from_ns`."""
        fits = (self.end_ns - from_ns) * rate + 1e-3  # so that rounding never costs a byte
        if fits < room:
            room = int(fits)
        return room
