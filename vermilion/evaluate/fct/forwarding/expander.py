# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""Opera: short flows cross the expander of the moment, and bulk flows wait for circuits."""

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct import links
from vermilion.evaluate.fct.forwarding.relaying import RotorLB
from vermilion.evaluate.fct.parameters import Setup
from vermilion.evaluate.fct.workload import FlowSet


class StaggeredRotors(RotorLB):
    """Opera's circuits and bulk flows. A slot's first matching is the one just set up."""

    def __init__(self, setup: Setup, workload: FlowSet) -> None:
        fabric = setup.fabric
        slot_bytes = int(links.uplink_rates_bps(setup)[0, 0]) * fabric.slot_ns // 8_000_000_000
        circuit_bytes = links.cell_bytes(setup)[:, 0] + (fabric.switches - 1) * slot_bytes
        super().__init__(setup, workload, circuit_bytes * (setup.opera_bulk == "rotorlb"))
        self.slot_bytes = slot_bytes
        self.rate = self.link_rate

    def _open_circuits(self) -> None:
        for tor in range(self.tors):
            self.room[tor, 0] = self.cell_bytes[tor, 0]
            for switch in range(1, self.switches):
                self.room[tor, switch] = self.slot_bytes


class Opera(StaggeredRotors):
    """Short flows go first, as a fluid, over all the matchings but the newest."""

    def __init__(self, setup: Setup, workload: FlowSet, distances: NDArray[np.int16]) -> None:
        """`distances` is [slot, destination, ToR] -> hops in the expander, -1 with no path."""
        super().__init__(setup, workload)
        fabric = setup.fabric
        self.distances = distances
        pairs = fabric.tors**2
        voq = np.asarray(self.voq)
        is_short = workload.flows[:, 3] < setup.opera_cutoff_bytes
        self.voq = np.where((voq >= 0) & is_short, voq + pairs, voq)
        self.active = np.zeros(pairs, dtype=np.int64)
        square = (fabric.tors, fabric.tors)  # [destination, ToR]
        self.last_switch = np.zeros(square, dtype=np.int64)
        self.listed_slot = np.zeros(square, dtype=np.int64)
        self.choices = np.zeros(square, dtype=np.int64)
        self.next_choice = np.zeros((*square, fabric.switches), dtype=np.int16)
        self.path = np.zeros(fabric.tors, dtype=np.int64)

    def _forward(self) -> None:
        self._send_short()
        RotorLB._forward(self)

    def _send_short(self) -> None:
        """Pairs take turns until each has sent all it holds, or finds every path full."""
        pairs = self.tors * self.tors
        count = 0
        for pair in range(pairs):
            if self.voqs.backlog[pairs + pair] > 0:
                self.active[count] = pair
                count += 1
        place = self.slot * 7919  # a prime stride, so that no pair is always first
        while count > 0:
            if place >= count:
                place %= count
            if self._take_turn(self.active[place]):
                place += 1
            else:
                count -= 1
                self.active[place] = self.active[count]

    def _take_turn(self, pair: int) -> bool:
        """Send one turn's bytes on a shortest path, and say whether the pair wants another."""
        tor = pair // self.tors
        destination = pair % self.tors
        hops = int(self.distances[self.row, destination, tor])
        if hops < 0:
            return False
        room = self._find_path(tor, destination, hops)
        voq = self.tors * self.tors + pair
        sent = self._send(voq, self.voqs.turn_bytes, room, self.rate[tor, 0], hops)
        if sent == 0:
            return False
        while hops > 0:
            self.room[tor, self.path[hops]] -= sent
            tor = self.circuits[self.row, self.path[hops], tor]
            hops -= 1
        return bool(self.voqs.backlog[voq] > 0)

    def _find_path(self, tor: int, destination: int, hops: int) -> int:
        """Put the next shortest path that has room in `path`, and return that room or 0."""
        if hops == 0:
            return self.slot_bytes
        if self.listed_slot[destination, tor] != self.slot:
            self._list_choices(tor, destination, hops)
        switch = self.last_switch[destination, tor]
        for _ in range(self.choices[destination, tor]):
            switch = self.next_choice[destination, tor, switch]
            if self.room[tor, switch] > 0:
                room = self._find_path(self.circuits[self.row, switch, tor], destination, hops - 1)
                if room > 0:
                    self.last_switch[destination, tor] = switch
                    self.path[hops] = switch
                    room = min(room, self.room[tor, switch])
                    return room
        return 0

    def _list_choices(self, tor: int, destination: int, hops: int) -> None:
        """Link the uplinks that lead a hop closer in a ring, which serves for the whole slot."""
        count = 0
        following = 0
        for switch in range(self.switches - 1, -1, -1):
            self.next_choice[destination, tor, switch] = following
            peer = self.circuits[self.row, switch, tor]
            if switch > 0 and self.distances[self.row, destination, peer] == hops - 1:
                following = switch
                count += 1
        for switch in range(self.switches):
            if self.next_choice[destination, tor, switch] == 0:
                self.next_choice[destination, tor, switch] = following
        self.choices[destination, tor] = count
        self.listed_slot[destination, tor] = self.slot
