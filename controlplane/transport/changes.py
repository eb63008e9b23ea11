"""What clients have changed in a run, kept at both ends of each fibre for the other's next life.

Every greeting lists the changes that its sender holds for that fibre: the faults, a planned stop
and the ToR's traffic. Whoever lacks one asks for it, a part at a time. It has no clock or socket.
"""

from collections.abc import Callable, Iterable

import msgspec
from xxhash import xxh3_64_intdigest

from controlplane.model.faults import Fault
from controlplane.model.names import is_tor
from controlplane.protocol.commands import Disturb, Offer, Stop
from controlplane.transport.rendezvous import Greeting, Part

PART_BYTES = 256 << 10

Change = Disturb | Offer | Stop


class _Timed(msgspec.Struct):
    period: int


class _Unread(msgspec.Struct, tag="Offer"):
    """An `Offer` without its flows, which a switch has no use for."""

    feed: _Timed


_encode = msgspec.msgpack.encode
_decode = msgspec.msgpack.Decoder(Change).decode
_skim = msgspec.msgpack.Decoder(Disturb | _Unread | Stop).decode


class Changes:
    def __init__(self, name: str) -> None:
        self._name = name
        self.faults: set[Fault] = set()
        self._stop: Stop | None = None
        self._common: dict[int, bytes] = {}  # the faults and the stop, by digest
        self._offers: dict[str, dict[int, tuple[int, bytes]]] = {}  # by ToR and digest, with period
        self._seen: set[int] = set()  # also those that no longer matter
        self._seen_offers: set[tuple[str, int]] = set()
        self._listed: dict[str, list[int]] = {}  # by each peer
        self._asked: dict[str, tuple[int, int] | None] = {}  # by each peer, lately
        self._owed: set[str] = set()  # peers that have asked since they were last greeted
        self._partial: dict[tuple[str, int], bytearray] = {}  # by ToR and digest
        self.period = 0  # the run's, for forgetting traffic that other traffic has replaced
        self.on_news: Callable[[Change], object] = lambda change: None  # from a peer

    def keep(self, change: Change) -> None:
        if isinstance(change, Offer):
            self.keep_offer(self._name, change.feed.period, _encode(change))
            return
        if isinstance(change, Disturb):
            self.faults.update(change.faults)
        elif not self._stop or change.period < self._stop.period:
            self._stop = change
        held = [_encode(Disturb(sorted(self.faults, key=_encode)))] if self.faults else []
        held += [_encode(self._stop)] if self._stop else []
        self._common = {xxh3_64_intdigest(data): data for data in held}
        self._seen.update(self._common)

    def keep_offer(self, tor: str, period: int, data: bytes) -> None:
        """`data` is an `Offer` to that ToR, as msgpack."""
        offers, digest = self._offers.get(tor, {}), xxh3_64_intdigest(data)
        self._seen_offers.add((tor, digest))
        offers.pop(digest, None)  # the order decides among those of one period
        offers[digest] = period, data
        begun = max((start for start, _ in offers.values() if start <= self.period), default=0)
        self._offers[tor] = {key: offer for key, offer in offers.items() if offer[0] >= begun}

    def own(self) -> list[Change]:
        """For this agent to carry out."""
        offers = [data for _, data in self._offers.get(self._name, {}).values()]
        return [_decode(data) for data in (*self._common.values(), *offers)]

    def lacks_any(self, peers: Iterable[str]) -> bool:
        return any(self._wanted(peer) for peer in peers)

    def fill(self, peer: str, greeting: Greeting) -> None:
        offers = self._offers.get(self._tor(peer), {})
        held = self._common | {digest: data for digest, (_, data) in offers.items()}
        greeting.changes, greeting.wanted = list(held), self._wanted(peer)
        if peer in self._owed and (asked := self._asked[peer]) and asked[0] in held:
            data, end = held[asked[0]], asked[1] + PART_BYTES
            greeting.part = Part(*asked, end >= len(data), data[asked[1] : end])
        self._owed.discard(peer)

    def hear(self, peer: str, greeting: Greeting) -> bool:
        """Returns whether a prompt answer would move a transfer on."""
        before = self._wanted(peer), self._asked.get(peer)
        self._listed[peer], self._asked[peer] = greeting.changes, greeting.wanted
        self._owed.add(peer)
        if (part := greeting.part) and (part.digest, part.offset) == self._wanted(peer):
            key = self._tor(peer), part.digest
            self._partial.setdefault(key, bytearray()).extend(part.data)
            if part.last:
                self._take(*key, bytes(self._partial.pop(key)))
        after = self._wanted(peer), greeting.wanted
        return after != before and any(after)

    def _tor(self, peer: str) -> str:
        return self._name if is_tor(self._name) else peer

    def _wanted(self, peer: str) -> tuple[int, int] | None:
        tor = self._tor(peer)
        for digest in self._listed.get(peer, ()):
            if digest not in self._seen and (tor, digest) not in self._seen_offers:
                return digest, len(self._partial.get((tor, digest), b""))
        return None

    def _take(self, tor: str, digest: int, data: bytes) -> None:
        try:
            change = (_decode if is_tor(self._name) else _skim)(data)
        except (ValueError, RecursionError, msgspec.DecodeError):
            self._seen.add(digest)  # so that it is not asked for again
            return
        if isinstance(change, Offer | _Unread):
            self._seen_offers.add((tor, digest))
            self.keep_offer(tor, change.feed.period, data)
        else:
            self._seen.add(digest)
            self.keep(change)
        if not isinstance(change, _Unread):
            self.on_news(change)
