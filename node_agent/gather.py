"""One period's AllGather at one ToR, and the repair of what it missed."""

from controlplane.clock import NEVER, SlotClock
from controlplane.computation import missing_from
from controlplane.messages import Repair, Rows

# Peers to ask in each attempt. Two mend a dead switch at once; the rest are for heavy loss.
FAN_OUT = (2, 3, 4, 4)
ATTEMPT_PERIODS = 0.09  # so the last attempt ends in time to compute before the period does


class Gather:
    def __init__(self, period: int, tor: int, tors: int, clock: SlotClock) -> None:
        self.period = period
        self._tor = tor
        self._tors = tors
        self._boundary_ns = clock.boundary_of(period)
        self._attempt_ns = int(ATTEMPT_PERIODS * clock.period_ns)
        self._attempts = 0
        self.rows: Rows = {}
        self.repaired = 0
        self.last_row_ns = period * clock.period_ns
        self.closed = False
        self.due_ns = self._boundary_ns

    def add(self, rows: Rows, came_ns: int, *, repair: bool = False) -> None:
        """A closed gather takes no more, since its rows are being computed from."""
        if self.closed:
            return
        held = len(self.rows)
        self.rows.update(rows)
        if len(self.rows) > held:
            self.last_row_ns = max(self.last_row_ns, came_ns)
            if repair:
                self.repaired += len(self.rows) - held

    def complete(self, absent: set[int]) -> bool:
        return absent.issuperset(missing_from(self.rows, self._tors))

    def out_of_time(self, now: int) -> bool:
        return now >= self._boundary_ns + len(FAN_OUT) * self._attempt_ns

    def close(self) -> None:
        self.closed, self.due_ns = True, NEVER

    def ask(self, absent: set[int], now: int) -> list[Repair]:
        """Requests that also carry this ToR's rows: when all lack some, no answer is needed."""
        attempt = (now - self._boundary_ns) // self._attempt_ns
        self._attempts = attempt + 1
        self.due_ns = self._boundary_ns + self._attempts * self._attempt_ns
        # Everyone counts on from itself by the same distances, so each ToR is asked equally often.
        ring = [(self._tor + step) % self._tors for step in range(1, self._tors)]
        peers = [peer for peer in ring if peer not in absent]
        if not peers:
            return []
        first = sum(FAN_OUT[:attempt])
        rows, lacks = dict(self.rows), missing_from(self.rows, self._tors)
        return [
            Repair(self.period, attempt, peers[number % len(peers)], rows, lacks)
            for number in range(first, first + FAN_OUT[attempt])
        ]

    def answer(self, request: Repair, absent: set[int]) -> Repair | None:
        """A ToR that is itself asking stays silent: its own requests are spreading its rows."""
        if request.attempt < self._attempts or not (self.closed or self.complete(absent)):
            return None
        rows = {tor: self.rows[tor] for tor in request.lacks if tor in self.rows}
        return Repair(self.period, request.attempt, request.peer, rows, []) if rows else None
