# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""The few shortest paths between two ToRs in Opera's expander of the moment."""

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric

PATHS = 5  # between two ToRs, as in Opera's published runs
_CACHED_PAIRS = 1 << 14


class Paths:
    """A path is its number of hops and then its uplinks, each as ToR * switches + switch."""

    def __init__(
        self, fabric: Fabric, cycle: NDArray[np.int16], distances: NDArray[np.int16], seed: int
    ) -> None:
        self.tors = fabric.tors
        self.switches = fabric.switches
        self.cycle = cycle
        self.distances = distances
        self.longest = min(int(np.max(distances)) + 1, fabric.tors - 1)
        self.wanted = PATHS
        self.entries = min(fabric.tors**2, _CACHED_PAIRS)
        self.listed = np.zeros((self.entries, PATHS, self.longest + 1), dtype=np.int32)
        self.count = np.zeros(self.entries, dtype=np.int64)
        self.key = np.full(self.entries, -1, dtype=np.int64)
        self.far_end = np.zeros(fabric.tors * fabric.switches, dtype=np.int64)
        self.peer = np.zeros((fabric.tors, fabric.switches), dtype=np.int64)
        self.by_peer = np.zeros((fabric.tors, fabric.switches), dtype=np.int64)
        self.trail = np.zeros(self.longest + 1, dtype=np.int32)
        self.on_trail = np.zeros(fabric.tors, dtype=np.int64)
        self.random = seed % 2147483646 + 1
        self.slot = self.row = 0

    def set_slot(self, slot: int) -> None:
        """The cycle lists matchings by age, but a queue belongs to a switch."""
        self.slot = slot
        self.row = slot % self.cycle.shape[0]
        for age in range(self.switches):
            switch = (slot + self.switches - age) % self.switches
            for tor in range(self.tors):
                peer = self.cycle[self.row, age, tor]
                self.peer[tor, switch] = peer
                self.far_end[tor * self.switches + switch] = peer * self.switches + switch
                if age > 0:  # the newest matching is no part of the expander
                    self._insert(tor, switch, age - 1)

    def _insert(self, tor: int, switch: int, place: int) -> None:
        while place > 0 and self.peer[tor, self.by_peer[tor, place - 1]] > self.peer[tor, switch]:
            self.by_peer[tor, place] = self.by_peer[tor, place - 1]
            place -= 1
        self.by_peer[tor, place] = switch

    def draw(self, choices: int) -> int:
        """Park and Miller's generator, whose arithmetic is the same compiled and interpreted."""
        self.random = self.random * 48271 % 2147483647
        return self.random * choices >> 31

    def between(self, source: int, destination: int) -> int:
        """The entry of `listed` and `count` for this pair: loop-free paths, the shortest first.

        Ties go to the lower-numbered ToR, as they do in Opera's generator.
        """
        pair = source * self.tors + destination
        entry = pair if pair < self.entries else pair % self.entries
        key = self.slot * self.tors * self.tors + pair
        if self.key[entry] != key:
            self.key[entry] = key
            self.count[entry] = 0
            hops = int(self.distances[self.row, destination, source])
            while 0 < hops <= self.longest and self.count[entry] < self.wanted:
                self.trail[0] = hops
                self._extend(entry, source, destination, 1)
                hops += 1
        return entry

    def _extend(self, entry: int, tor: int, destination: int, hop: int) -> None:
        left = self.trail[0] - hop
        self.on_trail[tor] = 1
        for place in range(self.switches - 1):
            switch = self.by_peer[tor, place]
            peer = self.peer[tor, switch]
            if self.distances[self.row, destination, peer] > left or self.on_trail[peer]:
                continue
            self.trail[hop] = tor * self.switches + switch
            if peer != destination:
                self._extend(entry, peer, destination, hop + 1)
            elif left == 0:
                for at in range(hop + 1):
                    self.listed[entry, self.count[entry], at] = self.trail[at]
                self.count[entry] += 1
            if self.count[entry] == self.wanted:
                break
        self.on_trail[tor] = 0
