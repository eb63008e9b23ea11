"""A client's channel to the agents: typed commands out, answers back, and never an endless wait."""

import errno
import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

import msgpack
import msgspec
import zmq

from controlplane.model.errors import VermilionError
from controlplane.protocol.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.transport.network import Network, Socket
from controlplane.transport.tcp import REDIAL_S

_FREEING_S = 10


def _encode(request: Request) -> bytes:
    """As docs/command-channel.md tells any client to."""
    return bytes(msgpack.packb(msgspec.to_builtins(request, builtin_types=[bytes])))


def _decode(data: bytes) -> Reply:
    return msgspec.convert(msgpack.unpackb(data, strict_map_key=False), Reply)


class CommandChannel:
    def __init__(self, network: Network, agents: int) -> None:
        self._network = network
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, agents + 8)
        self._sockets: dict[str, Socket] = {}
        self._dialed_s: dict[str, float] = {}
        self._number = 0
        self._lock = threading.Lock()  # a REPL completes on one thread and runs code on another

    def ask(
        self, commands: Mapping[str, AnyCommand], timeout_s: float, connect_s: float = math.inf
    ) -> dict[str, AnyAnswer]:
        """Ask several agents at once. Those that do not answer in time are left out.

        So are those on other hosts that cannot be connected to within `connect_s`.
        """
        with self._lock:
            self._number += 1
            unsent = {self._socket_to(name): name for name in commands}
            waiting: dict[Socket, str] = {}
            poller, answers = zmq.Poller(), {}
            for socket in unsent:
                poller.register(socket, zmq.POLLOUT)
            began = time.monotonic()
            while unsent or waiting:
                left_s = (timeout_s if waiting else min(connect_s, timeout_s)) + began
                left_s -= time.monotonic()
                ready = poller.poll(max(0, math.ceil(left_s * 1000)))
                for socket, _ in ready:
                    with suppress(zmq.Again):  # the peer has hung up since the poll
                        if socket in unsent:
                            request = Request(self._number, commands[unsent[socket]])
                            socket.send(_encode(request), zmq.DONTWAIT)
                            waiting[socket] = unsent.pop(socket)
                            poller.modify(socket, zmq.POLLIN)
                        elif (reply := _decode(socket.recv(zmq.DONTWAIT))).number == self._number:
                            answers[waiting.pop(socket)] = reply.answer
                            poller.unregister(socket)
                if left_s <= 0 and not ready:
                    break
            # What is still queued must not reach a later life of that agent by surprise.
            stale = list(waiting.values())
            stale += [name for name in unsent.values() if began > self._dialed_s[name] + REDIAL_S]
            for name in stale:
                self._sockets.pop(name).close()
            for name in stale:
                self._socket_to(name)
            return answers

    def close(self) -> None:
        with self._lock:
            self._sockets.clear()
            self._context.destroy(linger=0)

    def _socket_to(self, name: str) -> Socket:
        if name not in self._sockets:
            socket = self._sockets[name] = self._open_socket()
            self._dialed_s[name] = time.monotonic()
            socket.set(zmq.LINGER, 0)
            socket.set(zmq.RECONNECT_IVL, 20)
            self._network.dial(socket, name)
        return self._sockets[name]

    def _open_socket(self) -> Socket:
        """libzmq frees a closed socket's place and files later, on a thread of its own."""
        deadline = time.monotonic() + _FREEING_S
        while time.monotonic() < deadline:
            try:
                return self._context.socket(zmq.DEALER)
            except zmq.ZMQError as error:
                if error.errno != errno.EMFILE:
                    raise
            time.sleep(0.002)
        raise VermilionError("This process has too many files open; raise `ulimit -n`.")
