"""Carries a rendezvous's greetings, on connections of their own beside the fibres."""

import asyncio
import time
from contextlib import suppress

import msgspec
import zmq

from controlplane.model.names import index_of, is_tor, switch_name, tor_name
from controlplane.transport.network import Network, Socket, last_part
from controlplane.transport.rendezvous import GREETING_NS, Greeting, Rendezvous
from controlplane.transport.sockets import open_socket, readable
from controlplane.transport.tcp import rendezvous_port

_MOST_BYTES = 1 << 20
_BATCH = 64  # greetings read in one go, so that they cannot hold up the slots
_HURRY = 4  # times as many greetings until there is a start

_decode = msgspec.msgpack.Decoder(Greeting).decode


class RendezvousSockets:
    def __init__(self, network: Network, rendezvous: Rendezvous, name: str, switches: int) -> None:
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
        for number, socket in enumerate(self._sockets):
            if self._at_tor:
                with suppress(zmq.Again):
                    socket.send(self._greeting(switch_name(number)), zmq.DONTWAIT)
            self._read(number)  # a send can swallow the descriptor's edge
        pause_s = GREETING_NS / 1e9 / (1 if self._rendezvous.start else _HURRY)
        self._timer = self._loop.call_later(pause_s, self._greet)

    def _read(self, number: int) -> None:
        socket = self._sockets[number]
        for _ in range(_BATCH):
            if socket.closed or not readable(socket):
                return
            if self._at_tor:
                self._hear(switch_name(number), last_part(socket))
                continue
            identity, data, tor = self._network.take(socket)
            if tor >= 0 and self._hear(tor_name(tor), data):
                socket.send_multipart([identity, self._greeting(tor_name(tor))], zmq.DONTWAIT)
        self._loop.call_soon(self._read, number)

    def _hear(self, name: str, data: bytes) -> bool:
        try:
            greeting = _decode(data)
        except (ValueError, RecursionError, msgspec.DecodeError):
            return False
        self._rendezvous.hear(name, greeting, self.now())
        return True

    def _greeting(self, to: str) -> bytes:
        return msgspec.msgpack.encode(self._rendezvous.greeting(to, self.now()))
