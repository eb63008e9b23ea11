"""Carries a rendezvous's greetings, on connections of their own beside the fibres."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec
import zmq

from controlplane.model.names import index_of, is_tor, switch_name, tor_name
from controlplane.transport.changes import Changes
from controlplane.transport.network import Socket
from controlplane.transport.rendezvous import GREETING_NS, Greeting, Rendezvous
from controlplane.transport.sockets import open_socket, readable
from controlplane.transport.tcp import REDIAL_S, TcpNetwork, rendezvous_port

_MOST_BYTES = 1 << 20
_BATCH = 64  # greetings read in one go, so that they cannot hold up the slots
_HURRY = 4  # times as many greetings while an agent waits to start, or to go on


class RendezvousSockets:
    def __init__(
        self,
        network: TcpNetwork,
        rendezvous: Rendezvous,
        changes: Changes,
        name: str,
        switches: int,
    ) -> None:
        self._changes = changes
        self._unanswered_s = [0.0] * switches
        self.switches: dict[int, tuple[str, int]] = {}  # at a ToR, each one's address and life
        self.on_switch: Callable[[int, str, int], None] = lambda *_: None  # whenever one is heard
        self._network = network
        self._rendezvous = rendezvous
        self._at_tor = is_tor(name)
        self._loop = asyncio.get_running_loop()
        # Read once, so that a step of the system's clock cannot move a run that has begun.
        self.unix_lead_ns = time.time_ns() - time.monotonic_ns()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, switches + 8)
        self._sockets = [
            open_socket(self._context, zmq.DEALER if self._at_tor else zmq.ROUTER, _MOST_BYTES)
            for _ in range(switches if self._at_tor else 1)
        ]
        self._timer: asyncio.TimerHandle | None = None
        try:
            for number, socket in enumerate(self._sockets):
                if self._at_tor:
                    network.dial(socket, rendezvous_port(number))
                else:
                    socket.set(zmq.BACKLOG, 4096)
                    network.listen(socket, rendezvous_port(index_of(name)))
                self._loop.add_reader(socket.fileno(), self._read, number)
        except BaseException:
            self.close()
            raise
        self._greet()

    def now(self) -> int:
        """Unix time."""
        return time.monotonic_ns() + self.unix_lead_ns

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        for socket in self._sockets:
            self._loop.remove_reader(socket.fileno())
        self._context.destroy(linger=0)

    def _greet(self) -> None:
        rendezvous = self._rendezvous
        hurried = rendezvous.in_doubt(self.now()) or not rendezvous.start
        pause_s = GREETING_NS / 1e9 / (_HURRY if hurried else 1)
        for number in range(len(self._sockets)):
            if self._at_tor:
                self._unanswered_s[number] += pause_s
                if self._unanswered_s[number] > REDIAL_S:
                    self._redial(number)
                self._greet_switch(number)
            self._read(number)  # a send can swallow the descriptor's edge
        self._timer = self._loop.call_later(pause_s, self._greet)

    def _greet_switch(self, number: int) -> None:
        with suppress(zmq.Again):
            self._sockets[number].send(self._greeting(switch_name(number)), zmq.DONTWAIT)

    def _redial(self, number: int) -> None:
        self._unanswered_s[number] = 0
        self._network.redial(self._sockets[number], rendezvous_port(number))

    def _read(self, number: int) -> None:
        socket = self._sockets[number]
        for _ in range(_BATCH):
            if socket.closed or not readable(socket):
                return
            with suppress(zmq.Again):
                if self._at_tor:
                    self._read_switch(number)
                else:
                    self._read_tor(socket)
        self._loop.call_soon(self._read, number)

    def _read_tor(self, router: Socket) -> None:
        identity, data, tor = self._network.take(router)
        if tor >= 0 and (greeting := _decode(data)):
            if self._rendezvous.hear(name := tor_name(tor), greeting, self.now()):
                self._changes.hear(name, greeting)
            router.send_multipart([identity, self._greeting(name)], zmq.DONTWAIT)

    def _read_switch(self, number: int) -> None:
        frame, name = self._sockets[number].recv(copy=False), switch_name(number)
        self._unanswered_s[number] = 0
        greeting = _decode(frame.bytes)
        if not (greeting and self._rendezvous.hear(name, greeting, self.now())):
            return
        address, before = str(frame.get("Peer-Address")), self.switches.get(number)
        self.switches[number] = address, greeting.life
        self.on_switch(number, address, greeting.life)
        if before and before[0] != address:
            self._redial(number)  # or a frozen life would go on taking every other greeting
        if self._changes.hear(name, greeting):
            self._greet_switch(number)

    def _greeting(self, to: str) -> bytes:
        greeting = self._rendezvous.greeting(to, self.now())
        self._changes.fill(to, greeting)
        return msgspec.msgpack.encode(greeting)


def _decode(data: bytes) -> Greeting | None:
    try:
        return msgspec.msgpack.decode(data, type=Greeting)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None
