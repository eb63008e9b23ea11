"""A client's channel to the agents: typed commands out, answers back, and never an endless wait."""

import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

import msgspec
import zmq

from controlplane.protocol.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.transport.network import Network, Socket

_decode = msgspec.msgpack.Decoder(Reply).decode


class CommandChannel:
    def __init__(self, network: Network, agents: int) -> None:
        self._network = network
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, agents + 8)
        self._sockets: dict[str, Socket] = {}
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
                    if socket in unsent:
                        request = Request(self._number, commands[unsent[socket]])
                        with suppress(zmq.Again):
                            socket.send(msgspec.msgpack.encode(request), zmq.DONTWAIT)
                            waiting[socket] = unsent.pop(socket)
                            poller.modify(socket, zmq.POLLIN)
                    elif (reply := _decode(socket.recv())).number == self._number:
                        answers[waiting.pop(socket)] = reply.answer
                        poller.unregister(socket)
                if left_s <= 0 and not ready:
                    break
            # What is still queued must not reach a later life of that agent by surprise.
            for name in waiting.values():
                self._sockets.pop(name).close()
            return answers

    def close(self) -> None:
        with self._lock:
            self._sockets.clear()
            self._context.destroy(linger=0)

    def _socket_to(self, name: str) -> Socket:
        if name not in self._sockets:
            socket = self._sockets[name] = self._context.socket(zmq.DEALER)
            socket.set(zmq.LINGER, 0)
            socket.set(zmq.RECONNECT_IVL, 20)
            self._network.dial(socket, name)
        return self._sockets[name]
