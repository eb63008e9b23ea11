"""What the faults on links and clocks do to one agent's messages and time."""

import random
from collections.abc import Callable
from itertools import product

import msgspec

from controlplane.model.fabric import Fabric
from controlplane.model.faults import Fault
from controlplane.model.names import peer_names, switch_name, tor_name
from controlplane.protocol.messages import Message, Up


class Impairment(msgspec.Struct):
    """The state of one direction of one link."""

    cut: bool = False
    loss: float = 0.0
    duplicate: float = 0.0
    delay_ns: int = 0
    jitter_ns: int = 0


class Fate(msgspec.Struct):
    lost_to: str | None = None
    copies: int = 1
    delay_ns: int = 0


class Impairments:
    """The faults in force at one agent. Each message meets them once, at its sender."""

    def __init__(self, name: str, fabric: Fabric, seed: str) -> None:
        self._name = name
        self._fabric = fabric
        self._peers = peer_names(name, fabric)
        # Mbps by ToR and switch, for the whole fabric, as a circuit runs at its slower end.
        self.slow_links: dict[tuple[int, int], int] = {}
        self._seed = seed
        # One for each link, so that no draw depends on the order in which links are served.
        self._draws: dict[int, Callable[[], float]] = {}
        self.links: dict[int, Impairment] = {}  # only the impaired ones
        self._offset_ns = 0
        self._floor_ns: int | None = None

    def local_time(self, now: int) -> int:
        """The agent's own clock. Set back, it stands still until it is right: it never repeats."""
        if self._floor_ns is None:
            return now
        return max(now + self._offset_ns, self._floor_ns)

    def stands_still(self, now: int) -> bool:
        return self._floor_ns is not None and now + self._offset_ns < self._floor_ns

    def true_time(self, local: int) -> int:
        """A moment by which the agent's own clock reads `local`."""
        return local - self._offset_ns

    def apply(self, fault: Fault, now: int) -> bool:
        """Returns whether the fault touched this agent."""
        touched = False
        if fault.action in ("skew", "heal") and self._name in (fault.targets or (self._name,)):
            touched = fault.offset_ns != self._offset_ns and not fault.peers
            if touched:
                self._floor_ns, self._offset_ns = self.local_time(now), fault.offset_ns
        if fault.action == "slow" or (fault.action == "heal" and self.slow_links):
            self._set_rates(fault)
        if fault.action != "skew":
            for peer, name in enumerate(self._peers):
                if fault.covers(self._name, name):
                    self._impair(peer, fault)
                    touched = True
        return touched

    def _set_rates(self, fault: Fault) -> None:
        everyone = range(self._fabric.tors), range(self._fabric.switches)
        for tor, switch in product(*everyone) if fault.rate_mbps else list(self.slow_links):
            ends = tor_name(tor), switch_name(switch)
            if fault.covers(*ends) or fault.covers(*reversed(ends)):
                self.slow_links[tor, switch] = fault.rate_mbps
        self.slow_links = {link: rate for link, rate in self.slow_links.items() if rate}

    def _impair(self, peer: int, fault: Fault) -> None:
        link = self.links.pop(peer, Impairment())
        if fault.action == "partition":
            link.cut = True
        elif fault.action == "loss":
            link.loss = fault.rate
        elif fault.action == "duplicate":
            link.duplicate = fault.rate
        elif fault.action == "delay":
            link.delay_ns, link.jitter_ns = fault.delay_ns, fault.jitter_ns
        if fault.action != "heal" and link != Impairment():
            self.links[peer] = link
            if peer not in self._draws:
                self._draws[peer] = random.Random(f"{self._seed} {peer}").random

    def fate(self, peer: int) -> Fate:
        link, draw = self.links[peer], self._draws[peer]
        if link.cut:
            return Fate("partition")
        if draw() < link.loss:
            return Fate("link_loss")
        copies = 2 if draw() < link.duplicate else 1
        return Fate(None, copies, link.delay_ns + int(draw() * link.jitter_ns))

    def thin(self, message: Message, peer: int) -> Message:
        """Each row that a switch forwards is lost on its own, besides the message as a whole."""
        link, draw = self.links[peer], self._draws[peer]
        if isinstance(message, Up) or not link.loss or not self._name.startswith("switch"):
            return message
        rows = {source: row for source, row in message.rows.items() if draw() >= link.loss}
        return msgspec.structs.replace(message, rows=rows)
