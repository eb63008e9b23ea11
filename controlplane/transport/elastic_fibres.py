"""An agent's fibres under elastic timing. Shared memory says what is on its way, and from whom.

Each message has its number on the link and its time of arrival in front. A connection's identity
names the lives at both its ends, so nothing is ever sent into one that a dead process has left.
"""

import struct
import time
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable

import zmq

from controlplane.model.clock import NEVER, hop_ns
from controlplane.model.config import Config
from controlplane.model.names import index_of, is_tor, peer_names
from controlplane.runtime.wire import Frame
from controlplane.transport.network import Network, Socket, claimed_tor, fabric_port, last_part
from controlplane.transport.shared_clock import ENDED, PAUSED, RECEIVING, UP, SharedClock
from controlplane.transport.sockets import fabric_socket, listen_for_tors, sender_of

_STAMP = struct.Struct("qq")
_STAMP_BYTES = _STAMP.size
_LOOK_MS = 50  # between looks at whether a peer that is waited for is still there
_PATIENCE_LOOKS = 400  # longer than a hung peer holds the clock; then the message is lost
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


class ElasticFibres(ABC):
    def __init__(self, shared: SharedClock, config: Config, name: str) -> None:
        self._shared = shared
        self._hop_ns = hop_ns(config)
        self._index = index_of(name)
        self._number = shared.number_of(name)
        self._peers = [shared.number_of(peer) for peer in peer_names(name, config.fabric)]
        self._out = [shared.first_link_to(peer) + self._index for peer in self._peers]
        first = shared.first_link_to(self._number)
        self._due = shared.due[first : first + len(self._peers)]
        self._sent_here = shared.sent[first : first + len(self._peers)]
        self._got = self._sent_here.tolist()  # what went to an earlier life is gone
        self._lives = [0] * len(self._peers)
        self._inbox: list[tuple[int, int, int, bytes]] = []  # arrival, peer, number, message

    def take(self, now: int) -> list[tuple[int, bytes]]:
        """All that has arrived by then, in the order of `Stepper.turn`."""
        self._collect()
        inbox = self._inbox
        inbox.sort()
        arrived = bisect_left(inbox, (now + 1,))
        self._inbox = inbox[arrived:]
        return [(peer, data) for _, peer, _, data in inbox[:arrived]]

    def send(self, frames: list[Frame], now: int, bounce: Callable[[Frame], None]) -> None:
        shared, arrival_ns = self._shared, now + self._hop_ns
        state, sent, mail = shared.state, shared.sent, shared.mail
        for frame in frames:
            peer = frame.peer
            number, link = self._peers[peer], self._out[peer]
            for copy in range(frame.copies):
                count = sent[link] + 1
                alive = state[number] == UP or state[number] == PAUSED
                if alive and self._put(peer, _STAMP.pack(count, arrival_ns) + frame.data):
                    sent[link], mail[number] = count, 1
                elif not copy:
                    bounce(frame)
                    break

    def follow_peers(self) -> None:
        """Connect to each peer's present life, and take in what is still on its way."""
        for peer, number in enumerate(self._peers):
            if (life := self._shared.life[number]) != self._lives[peer]:
                if self._lives[peer]:  # what its last life left unsent will never come
                    self._got[peer] = self._due[peer]
                self._lives[peer] = life
                self._connect(peer)
        self._await_connections()
        self._collect()

    def stop_counting(self) -> None:
        """With no supervisor to say what is due, all that was sent is."""
        self._due = self._sent_here

    def close(self) -> None:  # noqa: B027
        pass

    def _identity(self, tor: int, switch_number: int) -> bytes:
        return f"{tor}.{self._shared.life[tor]}.{self._shared.life[switch_number]}".encode()

    def _collect(self) -> None:
        due, got, shared = self._due.tolist(), self._got, self._shared
        if due == got:
            return
        before, shared.activity[self._number] = shared.activity[self._number], RECEIVING
        looks = 0
        for peer, count in enumerate(due):
            while got[peer] < count and shared.state[self._peers[peer]] in (UP, ENDED):
                try:
                    self._receive(peer)
                except zmq.Again:
                    # A peer may have restarted while this agent held the clock.
                    is_gone = shared.life[self._peers[peer]] != self._lives[peer]
                    if is_gone or (looks := looks + 1) > _PATIENCE_LOOKS:
                        got[peer] = count
        shared.activity[self._number] = before

    def _keep(self, peer: int, data: bytes) -> None:
        count, arrival_ns = _STAMP.unpack_from(data)
        if count > self._got[peer]:
            self._got[peer] = count
            self._inbox.append((arrival_ns, peer, count, data[_STAMP_BYTES:]))

    @abstractmethod
    def _connect(self, peer: int) -> None: ...

    def _await_connections(self) -> None:  # noqa: B027
        """A ToR need not, since its sockets queue what it sends until they are connected."""

    @abstractmethod
    def _put(self, peer: int, data: bytes) -> bool: ...

    @abstractmethod
    def _receive(self, peer: int) -> None:
        """Take one message, if need be another peer's. Raises zmq.Again after a short wait."""


class ElasticTorFibres(ElasticFibres):
    def __init__(
        self,
        shared: SharedClock,
        context: zmq.Context[Socket],
        network: Network,
        config: Config,
        name: str,
    ) -> None:
        super().__init__(shared, config, name)
        self._context, self._network, self._config = context, network, config
        self._sockets: dict[int, Socket] = {}
        self._senders: dict[int, Callable[[bytes, int], object]] = {}

    def close(self) -> None:
        for peer, socket in self._sockets.items():
            socket.close(None if self._shared.state[self._peers[peer]] == UP else 0)

    def _connect(self, peer: int) -> None:
        if peer in self._sockets:
            self._sockets[peer].close(0)
        socket = self._sockets[peer] = fabric_socket(self._context, zmq.DEALER, self._config)
        socket.set(zmq.ROUTING_ID, self._identity(self._index, self._peers[peer]))
        socket.set(zmq.RCVTIMEO, _LOOK_MS)
        self._network.dial(socket, fabric_port(peer))
        self._senders[peer] = sender_of(socket)

    def _put(self, peer: int, data: bytes) -> bool:
        try:
            self._senders[peer](data, _NOW)
        except zmq.Again:
            return False
        return True

    def _receive(self, peer: int) -> None:
        if data := self._sockets[peer].recv():  # an empty one only tests the connection
            self._keep(peer, data)


class ElasticSwitchFibres(ElasticFibres):
    def __init__(
        self,
        shared: SharedClock,
        context: zmq.Context[Socket],
        network: Network,
        config: Config,
        name: str,
    ) -> None:
        super().__init__(shared, config, name)
        self._router = listen_for_tors(context, network, config, self._index)
        self._router.set(zmq.RCVTIMEO, _LOOK_MS)
        self._send = sender_of(self._router)
        self._identities = [b"?"] * config.fabric.tors
        self._tors: dict[bytes, int] = {}
        self._unconnected: set[int] = set()

    def _connect(self, peer: int) -> None:
        self._identities[peer] = self._identity(peer, self._number)
        self._tors[self._identities[peer]] = peer
        self._unconnected.add(peer)

    def _await_connections(self) -> None:
        shared = self._shared
        shared.activity[self._number] = RECEIVING
        give_up = time.monotonic() + _PATIENCE_LOOKS * _LOOK_MS / 1000
        while time.monotonic() < give_up:
            self._unconnected = {tor for tor in self._unconnected if not self._put(tor, b"")}
            if not any(shared.state[tor] == UP for tor in self._unconnected):
                return
            time.sleep(0.002)

    def _put(self, peer: int, data: bytes) -> bool:
        try:
            self._send(self._identities[peer], _MORE)
            self._send(data, _NOW)
        except zmq.ZMQError:
            return False
        return True

    def _receive(self, peer: int) -> None:
        identity = self._router.recv()
        if (tor := self._tors.get(identity)) is None:  # a stranger's, for the runner to count
            self._inbox.append((-NEVER, claimed_tor(identity), 0, last_part(self._router)))
        else:
            self._keep(tor, self._router.recv())


def elastic_fibres(
    shared: SharedClock, context: zmq.Context[Socket], network: Network, config: Config, name: str
) -> ElasticFibres:
    kind = ElasticTorFibres if is_tor(name) else ElasticSwitchFibres
    return kind(shared, context, network, config, name)
