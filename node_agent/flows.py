# cython: binding=False, annotation_typing=False, infer_types=True
"""The flows to one destination, which share its circuits round-robin."""

from heapq import heappop, heappush

import msgspec


class Flow(msgspec.Struct, order=True, gc=False):
    number: int
    size_bytes: int
    start_ns: int
    first_cell: int  # the number that its pair's next cell had as it started


class FlowShare:
    """Every flow gets the same bytes from a cell, so one level tracks them all.

    A flow ends when the level has risen by its size, which makes a cell cost O(log flows).
    """

    def __init__(self) -> None:
        self._level = 0
        self._ends: list[tuple[int, Flow]] = []
        self._first_end = 0  # the least of those levels
        self.queued_bytes = 0
        self._saved_bytes = self.from_stream = 0

    def __len__(self) -> int:
        return len(self._ends)

    def left_bytes(self, number: int) -> int:
        return sum([end - self._level for end, flow in self._ends if flow.number == number])

    def add(self, flow: Flow) -> None:
        heappush(self._ends, (self._level + flow.size_bytes, flow))
        self._first_end = self._ends[0][0]
        self.queued_bytes += flow.size_bytes

    def serve(self, budget: int, stream_bytes: int, ended: list[Flow]) -> int:
        """Share a cell among the flows, with the pair's steady stream as one more.

        Returns the bytes taken, of which `from_stream` were the stream's, and adds to `ended`.
        """
        ends = self._ends
        flows = len(ends)
        if budget <= flows:  # on a link that has slowed, cells add up until each gets a byte
            self._saved_bytes += budget
            budget = flows + 1 if self._saved_bytes > flows else 0
            self._saved_bytes -= budget
        from_flows = from_stream = 0
        while flows:
            stream_left = stream_bytes - from_stream
            sharers = flows + 1 if stream_left > 0 else flows
            share = min(
                (budget - from_flows - from_stream) // sharers, self._first_end - self._level
            )
            if stream_left:
                share = min(share, stream_left)
            if not share:
                break
            self._level += share
            from_flows += share * flows
            from_stream += min(share, stream_left)
            while flows and self._first_end == self._level:
                ended.append(heappop(ends)[1])
                flows -= 1
                if flows:
                    self._first_end = ends[0][0]
        self.queued_bytes -= from_flows
        self.from_stream = min(stream_bytes, budget - from_flows)
        return from_flows + self.from_stream
