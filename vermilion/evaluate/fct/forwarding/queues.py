# cython: annotation_typing=False, infer_types=True, boundscheck=False, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""The two kinds of queue: flows that take turns, and relayed bytes in order of arrival."""

import numpy as np
from numpy.typing import NDArray


class FlowQueues:
    """Queues of the flows that have bytes at one stage of their way. A flow has one queue here."""

    def __init__(
        self, queues: int, sizes: NDArray[np.int64], shortest_first: bool, turn_bytes: int
    ) -> None:
        self.shortest_first = shortest_first
        self.turn_bytes = turn_bytes
        self.head = np.full(queues, -1, dtype=np.int64)
        self.tail = np.full(queues, -1, dtype=np.int64)
        self.backlog = np.zeros(queues, dtype=np.int64)
        self.turn_used = np.zeros(queues, dtype=np.int64)
        self.since_ns = np.zeros(queues, dtype=np.float64)  # when each stopped being empty
        # Columns of one table, so that a turn touches one cache line. `left` is what has yet to
        # leave this stage, whether it is held here or still to come.
        table = np.zeros((len(sizes), 3), dtype=np.int64)
        table[:, 2] = sizes
        self.behind, self.held, self.left = table.T

    def put(self, queue: int, flow: int, size: int, now_ns: float) -> None:
        if self.head[queue] < 0 or now_ns < self.since_ns[queue]:
            self.since_ns[queue] = now_ns
        if self.held[flow] == 0:
            self._join(queue, flow)
        self.held[flow] += size
        self.backlog[queue] += size

    def take(self, queue: int, most: int) -> int:
        """Give the flow at the head its turn, and return how many bytes that was."""
        flow = self.head[queue]
        size: int = min(self.held[flow], most)
        if self.behind[flow] >= 0 and not self.shortest_first:
            # A turn that a slot's end cuts short goes on, or one flow could always be the loser.
            size = min(size, self.turn_bytes - self.turn_used[queue])
            self.turn_used[queue] += size
        self.held[flow] -= size
        self.left[flow] -= size
        self.backlog[queue] -= size
        if self.turn_used[queue] == self.turn_bytes or self.held[flow] == 0:
            self.turn_used[queue] = 0
            self.head[queue] = self.behind[flow]
            if self.held[flow] > 0:
                self._join(queue, flow)
        return size

    def _join(self, queue: int, flow: int) -> None:
        # Only the head's `left` ever falls, so a queue that is joined in order stays in order.
        ahead = self.tail[queue]
        if self.head[queue] < 0:
            ahead = -1
        elif self.shortest_first and self.left[flow] < self.left[ahead]:
            ahead = -1
            other = self.head[queue]
            while self.left[other] <= self.left[flow]:
                ahead = other
                other = self.behind[other]
        if ahead < 0:
            self.behind[flow] = self.head[queue]
            self.head[queue] = flow
        else:
            self.behind[flow] = self.behind[ahead]
            self.behind[ahead] = flow
        if self.behind[flow] < 0:
            self.tail[queue] = flow


class RelayQueues:
    """First-in, first-out queues of pieces of flows, drawn from one pool that grows."""

    def __init__(self, queues: int) -> None:
        self.head = np.full(queues, -1, dtype=np.int64)
        self.tail = np.full(queues, -1, dtype=np.int64)
        self.backlog = np.zeros(queues, dtype=np.int64)
        self.flow = np.zeros(0, dtype=np.int64)
        self.size = np.zeros(0, dtype=np.int64)
        self.behind = np.zeros(0, dtype=np.int64)
        self.free = -1

    def put(self, queue: int, flow: int, size: int) -> None:
        if self.free < 0:
            self._grow()
        piece = self.free
        self.free = self.behind[piece]
        self.flow[piece] = flow
        self.size[piece] = size
        self.behind[piece] = -1
        if self.head[queue] < 0:
            self.head[queue] = piece
        else:
            self.behind[self.tail[queue]] = piece
        self.tail[queue] = piece
        self.backlog[queue] += size

    def take(self, queue: int, most: int) -> int:
        """Remove up to `most` bytes of the first piece, and return how many."""
        piece = self.head[queue]
        size: int = min(self.size[piece], most)
        self.size[piece] -= size
        self.backlog[queue] -= size
        if self.size[piece] == 0:
            self.head[queue] = self.behind[piece]
            self.behind[piece] = self.free
            self.free = piece
        return size

    def _grow(self) -> None:
        old = len(self.flow)
        new = 2 * old + 64
        self.flow = np.resize(self.flow, new)
        self.size = np.resize(self.size, new)
        self.behind = np.append(self.behind, np.arange(old + 1, new + 1, dtype=np.int64))
        self.behind[new - 1] = -1
        self.free = old
