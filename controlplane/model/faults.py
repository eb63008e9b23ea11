"""A fault on demand, as scenarios, the REPL and chaos all describe it."""

from typing import Annotated

import msgspec

PROCESS_ACTIONS = ("kill", "restart", "pause", "resume")
LINK_ACTIONS = ("loss", "delay", "duplicate", "skew", "partition", "slow", "heal")
TWIN = "twin"  # starts a name again without ending it, as a requeued job does; only in simulations

# Both stay well inside what a link remembers, so every disturbed byte is still accounted for.
MAX_DELAY_PERIODS = 16
MAX_SKEW_PERIODS = 8

Span = Annotated[int, msgspec.Meta(ge=0)]


class Fault(msgspec.Struct, frozen=True, omit_defaults=True):
    period: float  # takes hold as this period starts; 20.5 is half-way through period 20
    action: str
    targets: tuple[str, ...] = ()  # empty is everyone
    peers: tuple[str, ...] = ()  # the far ends; empty is all
    one_way: bool = False  # only what the targets send
    rate: float = 0.0
    delay_ns: Span = 0
    jitter_ns: Span = 0
    offset_ns: int = 0
    serial: int = 0  # orders the faults of one period
    rate_mbps: Span = 0  # of a link that slows down

    def at_ns(self, period_ns: int) -> int:
        return round(self.period * period_ns)

    def covers(self, sender: str, receiver: str) -> bool:
        def leads(near: str, far: str) -> bool:
            if self.targets and near not in self.targets:
                return False
            if self.peers:
                return far in self.peers
            return self.action != "partition" or far not in self.targets

        return leads(sender, receiver) or (not self.one_way and leads(receiver, sender))

    def describe(self) -> str:
        def few(names: tuple[str, ...]) -> str:
            return ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1} more"

        jitter = f" + up to {self.jitter_ns / 1e6:g} ms" if self.jitter_ns else ""
        amount = {
            "loss": f"{self.rate * 100:.3g}%",
            "duplicate": f"{self.rate * 100:.3g}%",
            "delay": f"{self.delay_ns / 1e6:g} ms{jitter}",
            "slow": f"to {self.rate_mbps / 1000:g} Gbps",
            "skew": f"{self.offset_ns / 1e6:+g} ms",
        }.get(self.action, "")
        far = few(self.peers) or ("the rest" if self.one_way or self.action == "partition" else "")
        arrow = "->" if self.one_way else "<->"
        words = (self.action, amount, few(self.targets), f"{arrow} {far}" if far else "")
        return " ".join(word for word in words if word)
