# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""Two-hop forwarding: bytes wait at a relay ToR for its circuit to their destination."""

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct.forwarding.datacenter import Datacenter
from vermilion.evaluate.fct.parameters import Setup
from vermilion.evaluate.fct.workload import FlowSet


class RotorLB(Datacenter):
    """A circuit carries relayed bytes, then direct ones, then what its far end agrees to relay."""

    def __init__(self, setup: Setup, workload: FlowSet, relay_bytes: NDArray[np.int64]) -> None:
        """For a destination, a relay holds at most the lesser of the two ToRs' `relay_bytes`."""
        super().__init__(setup, workload)
        self.relay_bytes = np.minimum.outer(relay_bytes, relay_bytes)
        self.relayed_slot = 0
        self.waiting = np.zeros(self.tors, dtype=np.int64)
        self.wanted = np.zeros(self.tors, dtype=np.int64)

    def _open_circuits(self) -> None:
        for tor in range(self.tors):
            for switch in range(self.switches):
                slower = self._slower_end(tor, self.circuits[self.row, switch, tor], switch)
                self.room[tor, switch] = self.cell_bytes[slower, switch]
                self.rate[tor, switch] = self.link_rate[slower, switch]

    def _forward(self) -> None:
        self._send_relayed()
        for tor in range(self.tors):
            for switch in range(self.switches):
                voq = tor * self.tors + self.circuits[self.row, switch, tor]
                room = self.room[tor, switch]
                self.room[tor, switch] -= self._send(voq, room, room, self.rate[tor, switch], 1)
        for turn in range(self.tors):
            tor = (turn + self.slot) % self.tors  # no ToR is always first to ask a relay
            count = self._list_waiting(tor)
            for switch in range(self.switches):
                self._offer(tor, switch, count, 1)

    def _send_relayed(self) -> None:
        """This comes before any relay is handed more, so no byte takes both hops in one slot."""
        if self.relayed_slot == self.slot:
            return
        self.relayed_slot = self.slot
        for tor in range(self.tors):
            for switch in range(self.switches):
                queue = tor * self.tors + self.circuits[self.row, switch, tor]
                room = self.room[tor, switch]
                rate = self.rate[tor, switch]
                while room > 0 and self.relays.head[queue] >= 0:
                    flow = self.relays.flow[self.relays.head[queue]]
                    now_ns = self.end_ns - room / rate
                    size = self.relays.take(queue, room)
                    self._reach_rack(flow, size, 2, now_ns, now_ns + size / rate)
                    room -= size
                self.circuit_bytes += self.room[tor, switch] - room
                self.room[tor, switch] = room

    def _list_waiting(self, tor: int) -> int:
        """Put the destinations that a ToR has bytes for in `waiting`, and count them."""
        count = 0
        for destination in range(self.tors):
            if self.voqs.backlog[tor * self.tors + destination] > 0:
                self.waiting[count] = destination
                count += 1
        return count

    def _accepts(self, relay: int, destination: int) -> int:
        """No more than the relay's next circuit there can carry, after all it already holds."""
        queue = relay * self.tors + destination
        held = self.relays.backlog[queue] + self.voqs.backlog[queue]
        size: int = self.relay_bytes[relay, destination] - held
        return size

    def _offer(self, tor: int, switch: int, count: int, parts: int) -> None:
        """Offer one of `parts` of each waiting VOQ, and share the circuit fairly among them."""
        if self.room[tor, switch] == 0:
            return
        relay = self.circuits[self.row, switch, tor]
        wanting = 0
        for place in range(count):
            destination = self.waiting[place]
            part = (self.voqs.backlog[tor * self.tors + destination] + parts - 1) // parts
            if destination != relay:
                part = min(part, self._accepts(relay, destination))
            self.wanted[place] = part
            wanting += part > 0
        while wanting > 0 and self.room[tor, switch] > 0:
            share = (self.room[tor, switch] + wanting - 1) // wanting
            for place in range(count):
                if self.wanted[place] > 0:
                    most = min(share, self.wanted[place])
                    sent = self._hand_over(tor, switch, self.waiting[place], most)
                    self.room[tor, switch] -= sent
                    self.wanted[place] -= sent
                    if sent < most or self.wanted[place] == 0:
                        self.wanted[place] = 0
                        wanting -= 1

    def _hand_over(self, tor: int, switch: int, destination: int, most: int) -> int:
        relay = self.circuits[self.row, switch, tor]
        voq = tor * self.tors + destination
        room = self.room[tor, switch]
        rate = self.rate[tor, switch]
        if relay == destination:
            return self._send(voq, most, room, rate, 1)
        most = min(most, self._room_from(self.voqs.since_ns[voq], room, rate))
        sent = 0
        while sent < most:
            flow = self.voqs.head[voq]
            size = self.voqs.take(voq, most - sent)
            self.relays.put(relay * self.tors + destination, flow, size)
            sent += size
        self.circuit_bytes += sent
        return sent


class Valiant(RotorLB):
    """Spreads every VOQ evenly over the circuits, with no preference for the direct one."""

    def _forward(self) -> None:
        self._send_relayed()
        for turn in range(self.tors):
            tor = (turn + self.slot) % self.tors
            count = self._list_waiting(tor)
            for switch in range(self.switches):
                self._offer(tor, switch, count, self.switches - switch)
            for switch in range(self.switches):  # what a full circuit or relay turned away
                self._offer(tor, switch, count, 1)

    def _accepts(self, relay: int, destination: int) -> int:
        held = self.relays.backlog[relay * self.tors + destination]
        size: int = self.relay_bytes[relay, destination] - held
        return size
