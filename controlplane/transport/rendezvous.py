"""How agents that were started apart become one run. It has no clock or socket, and no leader.

ToRs and switches greet each other along the fibres. A switch that hears every ToR proposes a start,
once. A ToR that has every switch's proposal takes the latest, so all take the same. Whoever has a
start repeats it for as long as it runs, which is how the switches and any restarted agent learn it.

A name goes to a newcomer only once it has been silent. Among lives that have begun to run, it is
the latest's for good, and every greeting says so, which is how an earlier one learns to end.
"""

from dataclasses import dataclass, field
from typing import Annotated

import msgspec

from controlplane.model.names import is_tor
from controlplane.transport.clock_offsets import Offset, OffsetMeter

GREETING_NS = 500_000_000  # between a ToR's greetings, each of which the switch answers
SILENCE_NS = 4 * GREETING_NS  # after which a peer counts as gone, and its name is free
TWIN_NS = 3 * SILENCE_NS  # a name that stays taken so long belongs to a running agent
FREEZE_NS = SILENCE_NS - GREETING_NS  # an agent that stood still so long may have lost its name
DOUBT_NS = 5_000_000_000  # the longest that it then waits to hear; enough to dial again

Time = Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)]  # Unix time, on its sender's clock


class Start(msgspec.Struct, frozen=True, order=True):
    origin_unix_ns: Time
    run_id: Annotated[int, msgspec.Meta(ge=0, lt=1 << 31)]


class Part(msgspec.Struct, array_like=True):
    """Of a change that a client made. See `changes`."""

    digest: int
    offset: int
    last: bool
    data: bytes


class Greeting(msgspec.Struct):
    """Any two releases must be able to read each other's `settings`, so fields are only added."""

    settings: dict[str, str] = msgspec.field(name="terms")  # all that must agree
    life: int = 0  # drawn afresh by each process
    your_life: int = 0  # the one that the sender knows by the receiver's name
    sent_ns: Time = 0
    echo: tuple[Time, Time] | None = None  # when your last greeting was sent, and when it came
    proposal: Start | None = None
    start: Start | None = None
    missing: list[str] = []  # whom a switch still waits for
    objection: str | None = None
    refusal: str | None = None
    began_ns: Time = 0  # when this life began to run, if it has
    your_began_ns: Time = 0  # the latest that the sender has heard of under the receiver's name
    changes: list[int] = []  # the digests of those that the sender holds
    wanted: tuple[int, Annotated[int, msgspec.Meta(ge=0)]] | None = None  # a digest and an offset
    part: Part | None = None


@dataclass
class _Peer:
    last: Greeting
    heard_ns: int
    meter: OffsetMeter = field(default_factory=OffsetMeter)


class Rendezvous:
    def __init__(
        self, name: str, peers: list[str], settings: dict[str, str], life: int, margin_ns: int
    ) -> None:
        """`life` is a random number from 1 up. The origin is `margin_ns` after all have met."""
        self._name = name
        self._names = peers
        self._settings = settings
        self._life = life
        self._margin_ns = margin_ns
        self._peers: dict[str, _Peer] = {}
        self._proposal: Start | None = None
        self._taken_since: dict[str, int] = {}  # peers that know another life by our name
        self._witnessed: str | None = None
        self._latest_ns: dict[str, int] = {}  # when each peer's newest life began
        self._began_ns = self._awake_ns = self._woke_ns = 0
        self._unsure: set[str] = set()  # peers that have not vouched for this life since it woke
        self.superseded = False  # a later life has this name
        self.start: Start | None = None
        self.objection: str | None = None  # why this agent may join a run, but not begin one
        self.refusal: str | None = None  # why this agent must not start
        self.strangers: dict[str, str] = {}  # whom it turned away once it had started, and why

    def begin(self, now: int) -> None:
        """This life starts to run. Its first period must follow from the same moment."""
        self._began_ns = self._awake_ns = now

    def in_doubt(self, now: int) -> bool:
        """Whether it woke from a freeze and has yet to hear if it was replaced.

        A freeze is a gap between calls, so call at least once for each greeting's interval.
        """
        if self._began_ns and now - self._awake_ns > FREEZE_NS:
            self._unsure |= set(self.heard(self._awake_ns))
            self._woke_ns = now
        elif now - self._woke_ns > DOUBT_NS:
            self._unsure.clear()
        self._awake_ns = now
        return bool(self._unsure) and not self.superseded

    def greeting(self, to: str, now: int) -> Greeting:
        greeting = Greeting(self._settings, self._life, 0, now, None, self._proposal, self.start)
        # Only what was seen first-hand is passed on, so a refusal dies with its cause.
        greeting.refusal, greeting.objection = self._witnessed, self.objection
        greeting.began_ns, greeting.your_began_ns = self._began_ns, self._latest_ns.get(to, 0)
        if peer := self._peers.get(to):
            greeting.your_life, greeting.echo = peer.last.life, (peer.last.sent_ns, peer.heard_ns)
        if not (self.start or is_tor(self._name)):
            greeting.missing = self._unheard(now)
        return greeting

    def hear(self, name: str, greeting: Greeting, now: int) -> bool:
        """Returns whether it came from the life that has that name in this run."""
        self.in_doubt(now)
        if difference := _difference(self._name, self._settings, name, greeting.settings):
            if self.start:
                self.strangers[name] = difference
            elif not self.refusal:
                self.refusal = self._witnessed = difference
        elif self.start and greeting.start not in (None, self.start):
            self.strangers[name] = f"{name} belongs to another run."
        elif name in self._names:
            self.superseded |= 0 < self._began_ns < greeting.your_began_ns
            recognised = self._recognise(name, greeting, now)
            if recognised and not (self.start or self.refusal):
                self._negotiate(name, greeting, now)
            return recognised
        return False

    def missing(self, now: int) -> list[str]:
        """Who keeps this agent from starting, as far as it can tell."""
        unheard = self._unheard(now)
        heard = [peer for name, peer in self._peers.items() if name not in unheard]
        theirs = [name for peer in heard for name in peer.last.missing if name != self._name]
        return list(dict.fromkeys(unheard + theirs))

    def offsets(self, now: int) -> dict[str, Offset]:
        """Of the peers that are there now."""
        found = {name: self._peers[name].meter.best() for name in self.heard(now)}
        return {name: offset for name, offset in found.items() if offset}

    def heard(self, now: int) -> list[str]:
        peers = self._peers
        return [n for n in self._names if n in peers and now - peers[n].heard_ns < SILENCE_NS]

    def _unheard(self, now: int) -> list[str]:
        heard = set(self.heard(now))
        return [name for name in self._names if name not in heard]

    def _recognise(self, name: str, greeting: Greeting, now: int) -> bool:
        """A name has one life at a time, or a ToR that was started twice could vote twice."""
        peer = self._peers.get(name)
        latest_ns = self._latest_ns.get(name, 0)
        if 0 < greeting.began_ns < latest_ns:
            return False
        self._latest_ns[name] = max(latest_ns, greeting.began_ns)
        if peer and peer.last.life == greeting.life:
            peer.last, peer.heard_ns = greeting, now
        elif peer and now - peer.heard_ns < SILENCE_NS and greeting.began_ns <= latest_ns:
            return False
        else:
            peer = self._peers[name] = _Peer(greeting, now)
        if greeting.echo and greeting.your_life == self._life:
            peer.meter.add(*greeting.echo, greeting.sent_ns, now)
            if greeting.echo[0] >= self._woke_ns:  # not one that waited out the freeze
                self._unsure.discard(name)
        return True

    def _negotiate(self, name: str, greeting: Greeting, now: int) -> None:
        if greeting.your_life == self._life:
            self._taken_since.pop(name, None)
        elif greeting.your_life and now - self._taken_since.setdefault(name, now) > TWIN_NS:
            self.refusal = f"Another {self._name} is running already; {name} hears from it."
        if greeting.refusal:
            self.refusal = greeting.refusal
            if greeting.refusal == greeting.objection:
                self._witnessed = greeting.refusal
        if self.refusal or greeting.your_life != self._life:
            return
        if any(peer in self._taken_since for peer in self.heard(now)):
            return
        if greeting.start:
            self.start = greeting.start
        elif self._unheard(now):
            return
        elif is_tor(self._name):
            proposals = [peer.last.proposal for peer in self._peers.values() if peer.last.proposal]
            if len(proposals) == len(self._names):
                self.start = max(proposals)
        elif not self._proposal:
            objections = [self.objection, *(peer.last.objection for peer in self._peers.values())]
            self.refusal = self._witnessed = next(filter(None, objections), None)
            if not self.refusal:
                self._proposal = Start(now + self._margin_ns, self._life % (1 << 31))


def _difference(name: str, ours: dict[str, str], peer: str, theirs: dict[str, str]) -> str | None:
    if ours == theirs:
        return None
    keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    parts = [
        f"{key} is {ours.get(key, 'unset')} at {name} and {theirs.get(key, 'unset')} at {peer}"
        for key in keys
    ]
    return f"{name} and {peer} cannot run together: {'; '.join(parts)}."
