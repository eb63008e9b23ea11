"""How far a peer's clock is from ours, by NTP's method: half the round trip bounds the error."""

from collections import deque
from typing import NamedTuple

from controlplane.model.clock import SlotClock
from controlplane.model.config import Config

SAMPLES = 8
_SHARE_OF_STEP = 0.2  # a switch leaves 0.3 of a step for its message to reach a ToR


class Offset(NamedTuple):
    error_ns: int
    ahead_ns: int

    def surely_beyond(self, limit_ns: int) -> bool:
        return abs(self.ahead_ns) - self.error_ns > limit_ns


class OffsetMeter:
    def __init__(self) -> None:
        self._samples: deque[Offset] = deque(maxlen=SAMPLES)

    def add(self, we_sent: int, they_received: int, they_sent: int, we_received: int) -> None:
        there, back = they_received - we_sent, we_received - they_sent
        if there + back >= 0:
            self._samples.append(Offset((there + back) // 2, (there - back) // 2))

    def best(self) -> Offset | None:
        """Of the recent exchanges, the quickest says most."""
        return min(self._samples, default=None)


def offset_limit_ns(config: Config) -> int:
    clock = SlotClock(config)
    shortest_ns = min(clock.start_of(t + 1) - clock.start_of(t) for t in range(clock.ticks))
    return int(_SHARE_OF_STEP * shortest_ns)
