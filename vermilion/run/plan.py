"""All that a run is to do. The supervisor and the simulator both work from one of these."""

import msgspec
import numpy as np

from controlplane.commands import Feed, Offer
from controlplane.config import Config
from controlplane.faults import PROCESS_ACTIONS, Fault
from controlplane.host import AgentKind
from controlplane.names import index_of, is_tor
from node_agent.tor import Tor
from switch_agent.switch import Switch

# An agent stopped "at period 20" must not race its first message of period 20.
_HEAD_START_PERIODS = 0.02


class Offering(msgspec.Struct, frozen=True):
    """The whole fabric's traffic from `period` on."""

    period: int
    name: str
    hold_periods: int = 1
    rates_bps: bytes = b""  # int64 [window, source, destination]
    flows: bytes = b""  # int64 rows of start_ns, source, destination, bytes

    def offer_to(self, tor: int, tors: int) -> Offer:
        rates = np.frombuffer(self.rates_bps, np.int64).reshape(-1, tors, tors)[:, tor]
        flows = np.frombuffer(self.flows, np.int64).reshape(-1, 4)
        own = [(start, dst, size) for start, _, dst, size in flows[flows[:, 1] == tor].tolist()]
        return Offer(Feed(self.period, self.name, rates.tolist(), self.hold_periods, own))


class RunPlan(msgspec.Struct):
    config: Config
    faults: list[Fault] = []
    offerings: list[Offering] = []

    def offers_to(self, name: str) -> list[Offer]:
        tors = self.config.fabric.tors
        offerings = self.offerings if is_tor(name) else []
        return [offering.offer_to(index_of(name), tors) for offering in offerings]

    def process_faults(self) -> list[tuple[int, Fault]]:
        """Kills, restarts, pauses and resumes, each with its time, in order."""
        period_ns, timed = self.config.wall_period_ns, []
        earliest = -period_ns
        for fault in sorted(self.faults, key=lambda fault: (fault.period, fault.serial)):
            if fault.action in PROCESS_ACTIONS:
                early = _HEAD_START_PERIODS if fault.action in ("kill", "pause") else 0
                earliest = max(earliest, round((fault.period - early) * period_ns))
                timed.append((earliest, fault))
        return timed


def kind_of(name: str) -> AgentKind:
    return Tor if is_tor(name) else Switch
