# cython: binding=False, annotation_typing=False, infer_types=True
"""The slot clock: where each step of a period falls in wall time, in ns from the shared origin.

A step is the run of slots that share one message on an uplink. A tick is a step's number since
the origin. The round-robin phase takes the first half of a period's wall time whatever its share
of the slots, because the exchange of rows is what takes a real process time.
"""

from bisect import bisect_right

from controlplane.model.config import Config

NEVER = 1 << 62
LATE_PERIODS = 2  # a message older than this is out of step
HOP_PERIODS = 0.005  # what a message takes on a healthy link, except under strict timing
_DEADLINE = 0.7  # of a step; the rest is for the switch's message to reach the ToR
_LAST_CALL = 0.9
_ANNOUNCING_PERIODS = 0.06  # the least that a round-robin phase's last step takes


class Step:
    def __init__(self, slots: range, start_ns: int, length_ns: int, wait: float) -> None:
        self.first_slot, self.end_slot = slots.start, slots.stop
        self.start_ns = start_ns
        # When a switch first looks at what has come, when it stops waiting for rows and votes,
        # and when it stops waiting for votes if it has no majority yet.
        self.listen_ns = start_ns + int(wait * length_ns)
        self.deadline_ns = start_ns + int(_DEADLINE * length_ns)
        self.last_call_ns = start_ns + int(_LAST_CALL * length_ns)


def _cut(slots: range, start_ns: int, end_ns: int, size: int, wait: float) -> list[Step]:
    # A tiny fabric may have no demand slots, yet still needs the step that ends the other phase.
    firsts = slots[::size] or [slots.start]
    length = (end_ns - start_ns) // len(firsts)
    return [
        Step(range(first, min(first + size, slots.stop)), start_ns + number * length, length, wait)
        for number, first in enumerate(firsts)
    ]


class SlotClock:
    def __init__(self, config: Config) -> None:
        fabric = config.fabric
        self.period_ns = config.wall_period_ns
        half = self.period_ns // 2
        size = 1 if config.pace == "slot" else fabric.slots
        round_robin = _cut(range(fabric.round_robin_slots), 0, half, size, 0.4)
        if half // len(round_robin) < (last_ns := int(_ANNOUNCING_PERIODS * self.period_ns)):
            # However many slots there are, announcements must be back before the phase ends.
            slots = range(fabric.round_robin_slots)
            round_robin = _cut(slots[:-1], 0, half - last_ns, size, 0.4)
            round_robin += _cut(slots[-1:], half - last_ns, half, size, 0.4)
        # A switch looks sooner in the demand phase, when it may have repairs to relay.
        rest = range(fabric.round_robin_slots, fabric.slots)
        demand = _cut(rest, half, self.period_ns, size, 0.12)
        self.steps = round_robin + demand
        self.ticks = len(self.steps)  # in a period
        self.boundary_step = len(round_robin)  # the first after the round-robin phase
        self._fabric_period_ns = fabric.period_ns
        self._fabric_phase_ns = fabric.round_robin_slots * fabric.slot_ns
        self._starts = [step.start_ns for step in self.steps]
        self._boundary_ns = half

    def period_at(self, now: int) -> int:
        return now // self.period_ns

    def tick_at(self, now: int) -> int:
        period, offset = divmod(now, self.period_ns)
        return period * self.ticks + bisect_right(self._starts, offset) - 1

    def start_of(self, tick: int) -> int:
        step = self.steps[tick % self.ticks]
        return tick // self.ticks * self.period_ns + step.start_ns

    def fabric_time(self, now: int) -> int:
        """Each phase's slots share its half of the period evenly."""
        half, phase_ns = self._boundary_ns, self._fabric_phase_ns
        period, offset = now // self.period_ns, now % self.period_ns
        within = phase_ns * min(offset, half) // half
        rest_ns = self._fabric_period_ns - phase_ns
        within += rest_ns * max(offset - half, 0) // (self.period_ns - half)
        return period * self._fabric_period_ns + within

    def boundary_of(self, period: int) -> int:
        """When that period's round-robin phase ends."""
        return period * self.period_ns + self._boundary_ns


def first_period_at(now: int, period_ns: int) -> int:
    """An agent sits out the period it wakes in: an earlier life may have spoken in it."""
    return max(0, now // period_ns + 1)


def hop_ns(config: Config) -> int:
    return max(1, int(HOP_PERIODS * config.wall_period_ns))
