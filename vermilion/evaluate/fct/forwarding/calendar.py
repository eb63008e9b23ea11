# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""The packets in flight, and the order in which their next events come."""

import numpy as np

from controlplane.model.errors import InputError

MAX_PACKETS = 1 << 24
_TICKS = 1 << 14


class Calendar:
    """A ring of short ticks, each with its packets in the order in which they were added."""

    def __init__(self, tick_ns: float, longest_path: int) -> None:
        self.tick_ns = tick_ns
        self.ticks_per_ns = 1 / tick_ns
        self.tick = 0
        self.mask = _TICKS - 1
        self.head = np.full(_TICKS, -1, dtype=np.int32)
        self.tail = np.full(_TICKS, -1, dtype=np.int32)
        self.in_flight = 0
        self.free = -1
        self.behind = np.zeros(0, dtype=np.int32)
        self.at_ns = np.zeros(0, dtype=np.float64)
        self.flow = np.zeros(0, dtype=np.int32)
        self.size = np.zeros(0, dtype=np.int32)
        self.step = np.zeros(0, dtype=np.int32)
        self.path = np.zeros((0, longest_path + 1), dtype=np.int32)

    def create(self) -> int:
        if self.free < 0:
            self._grow()
        packet = self.free
        self.free = self.behind[packet]
        self.in_flight += 1
        return packet

    def discard(self, packet: int) -> None:
        self.behind[packet] = self.free
        self.free = packet
        self.in_flight -= 1

    def add(self, packet: int, at_ns: float) -> None:
        self.at_ns[packet] = at_ns
        self.behind[packet] = -1
        tick = int(at_ns * self.ticks_per_ns)
        place = min(max(tick, self.tick), self.tick + self.mask) & self.mask
        if self.head[place] < 0:
            self.head[place] = packet
        else:
            self.behind[self.tail[place]] = packet
        self.tail[place] = packet

    def next_before(self, until_ns: float) -> int:
        """Remove the next packet from the ticks that start before then, or return -1."""
        while self.in_flight > 0 and self.tick * self.tick_ns < until_ns:
            place = self.tick & self.mask
            packet: int = self.head[place]
            if packet < 0:
                self.tick += 1
                continue
            self.head[place] = self.behind[packet]
            tick = int(self.at_ns[packet] * self.ticks_per_ns)
            if tick <= self.tick:
                return packet
            self.add(packet, self.at_ns[packet])  # it was beyond the ring's reach
        return -1

    def skip_to(self, now_ns: float) -> None:
        if self.in_flight == 0:
            self.tick = int(now_ns * self.ticks_per_ns)

    def _grow(self) -> None:
        old = len(self.flow)
        if old == MAX_PACKETS:
            raise InputError(
                f"Opera has over {MAX_PACKETS:,} packets in flight, which is the limit; "
                "lower the load or the duration, or raise --packet-size."
            )
        new = max(2 * old, 64)
        self.behind = np.append(self.behind, np.arange(old + 1, new + 1, dtype=np.int32))
        self.behind[new - 1] = -1
        self.free = old
        self.at_ns = np.pad(self.at_ns, (0, new - old))
        self.flow = np.pad(self.flow, (0, new - old))
        self.size = np.pad(self.size, (0, new - old))
        self.step = np.pad(self.step, (0, new - old))
        self.path = np.pad(self.path, ((0, new - old), (0, 0)))
