"""The slot clock: where each step of a period falls in wall time, in ns from the shared origin.

A step is the run of slots that share one message on an uplink. A tick is a step's number since
the origin. The round-robin phase takes the first half of a period's wall time whatever its share
of the slots, because the exchange of rows is what takes a real process time.
"""

from bisect import bisect_right
from typing import NamedTuple

from controlplane.model.config import Config

NEVER = 1 << 62
LATE_PERIODS = 2  # a message older than this is out of step
HOP_PERIODS = 0.005  # what a message takes on a healthy link, except under strict timing
_DEADLINE = 0.7  # of a step; the rest is for the switch's message to reach the ToR
_LAST_CALL = 0.9
_ANNOUNCING_PERIODS = 0.06  # the least that a round-robin phase's last step takes


class Step(NamedTuple):
    first_slot: int
    end_slot: int
    start_ns: int
    listen_ns: int  # when a switch first looks at what has come
    deadline_ns: int  # when it stops waiting for rows and votes
    last_call_ns: int  # or for votes, if it has no majority yet


def _cut(slots: range, start_ns: int, end_ns: int, slots_per_step: int, wait: float) -> list[Step]:
    # A tiny fabric may have no demand slots, yet still needs the step that ends the other phase.
    firsts = slots[::slots_per_step] or [slots.start]
    length = (end_ns - start_ns) // len(firsts)
    return [
        Step(
            first,
            min(first + slots_per_step, slots.stop),
            start_ns + number * length,
            start_ns + number * length + int(wait * length),
            start_ns + number * length + int(_DEADLINE * length),
            start_ns + number * length + int(_LAST_CALL * length),
        )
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
        self._fabric = fabric
        self._starts = [step.start_ns for step in self.steps]

    def period_at(self, now: int) -> int:
        return now // self.period_ns

    def tick_at(self, now: int) -> int:
        period, offset = divmod(now, self.period_ns)
        return period * self.ticks + bisect_right(self._starts, offset) - 1

    def start_of(self, tick: int) -> int:
        period, step = divmod(tick, self.ticks)
        return period * self.period_ns + self._starts[step]

    def fabric_time(self, now: int) -> int:
        """Each phase's slots share its half of the period evenly."""
        fabric, half = self._fabric, self.period_ns // 2
        period, offset = divmod(now, self.period_ns)
        phase_ns = fabric.round_robin_slots * fabric.slot_ns
        within = phase_ns * min(offset, half) // half
        within += (fabric.period_ns - phase_ns) * max(offset - half, 0) // (self.period_ns - half)
        return period * fabric.period_ns + within

    def boundary_of(self, period: int) -> int:
        """When that period's round-robin phase ends."""
        return period * self.period_ns + self._starts[self.boundary_step]


def first_period_at(now: int, period_ns: int) -> int:
    """An agent sits out the period it wakes in: an earlier life may have spoken in it."""
    return max(0, now // period_ns + 1)


def hop_ns(config: Config) -> int:
    return max(1, int(HOP_PERIODS * config.wall_period_ns))
