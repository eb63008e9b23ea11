"""A client's line to the agents: typed commands out, answers back, and never an endless wait."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress

import msgspec
import zmq

from controlplane.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.live.network import Network, Socket

_decode = msgspec.msgpack.Decoder(Reply).decode


class Line:
    def __init__(self, network: Network, agents: int) -> None:
        self._network = network
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, agents + 8)
        self._sockets: dict[str, Socket] = {}
        self._number = 0
        self._lock = threading.Lock()  # a REPL completes on one thread and runs code on another

    def ask(self, commands: Mapping[str, AnyCommand], timeout_s: float) -> dict[str, AnyAnswer]:
        """Ask several agents at once. Those that do not answer in time are left out."""
        with self._lock:
            self._number += 1
            poller, waiting = zmq.Poller(), {}
            for name, command in commands.items():
                socket = self._socket_to(name)
                with suppress(zmq.Again):
                    socket.send(
                        msgspec.msgpack.encode(Request(self._number, command)), zmq.DONTWAIT
                    )
                    poller.register(socket, zmq.POLLIN)
                    waiting[socket] = name
            answers = {}
            deadline = time.monotonic() + timeout_s
            while waiting and (left_s := deadline - time.monotonic()) > 0:
                for socket, _ in poller.poll(int(left_s * 1000) + 1):
                    reply = _decode(socket.recv())
                    if reply.number == self._number:
                        answers[waiting.pop(socket)] = reply.answer
                        poller.unregister(socket)
            # What is still unsent must not reach a later life of that agent by surprise.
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
