"""An agent's ZeroMQ sockets. They follow the fibres, and no send or receive ever blocks."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

import zmq

from controlplane.model.config import Config
from controlplane.model.names import index_of, is_tor
from controlplane.runtime.wire import size_limit
from controlplane.transport.network import Network, Socket, fabric_port

QUEUE_MESSAGES = 256  # for each peer, each way
BATCH = 4096  # messages read in one go, so that a flood cannot hold up the slots
RECONNECT_MS = 20
TOR_NICENESS = 4  # behind the switches, which every ToR waits for
LINGER_MS = 1000
SEE_OFF_S = 2
COMMAND_BYTES = 256 << 20

_POLLIN = int(zmq.POLLIN)
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


def open_socket(context: zmq.Context[Socket], kind: int, most_bytes: int) -> Socket:
    socket = context.socket(kind)
    socket.set(zmq.SNDHWM, QUEUE_MESSAGES)
    socket.set(zmq.RCVHWM, QUEUE_MESSAGES)
    socket.set(zmq.MAXMSGSIZE, most_bytes)
    socket.set(zmq.RECONNECT_IVL, RECONNECT_MS)
    socket.set(zmq.LINGER, LINGER_MS)
    socket.set(zmq.RCVTIMEO, 0)  # a message that a poll saw is gone if its peer hangs up
    return socket


def _set_scheduling(name: str) -> None:
    """Let a turn run to its end, instead of yielding to libzmq's thread after every send."""
    if is_tor(name):
        os.nice(TOR_NICENESS)
    with suppress(AttributeError, OSError):  # Linux only
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def readable(socket: Socket) -> bool:
    """Asking also re-arms the socket's edge-triggered descriptor."""
    return bool(zmq.zmq_poll([(socket, _POLLIN)], 0))


def sender_of(socket: Socket) -> Callable[[bytes, int], object]:
    """The backend's own send, without the layer of Python that pyzmq puts over it."""
    return super(zmq.Socket, socket).send


def fabric_socket(context: zmq.Context[Socket], kind: int, config: Config) -> Socket:
    # Past this libzmq drops the connection unread. Below it, the decoder counts what is too big.
    return open_socket(context, kind, 4 * size_limit(config))


def listen_for_tors(
    context: zmq.Context[Socket], network: Network, config: Config, switch: int
) -> Socket:
    router = fabric_socket(context, zmq.ROUTER, config)
    router.set(zmq.ROUTER_MANDATORY, 1)
    router.set(zmq.BACKLOG, config.fabric.tors + 16)
    network.listen(router, fabric_port(switch))
    return router


def _began_ns(identity: bytes) -> int:
    began = identity.partition(b".")[2]
    return int(began) if began.isdigit() else 0


class TorFibres:
    def __init__(
        self,
        context: zmq.Context[Socket],
        network: Network,
        config: Config,
        name: str,
        began_ns: int | None = None,
    ) -> None:
        """`began_ns` orders this ToR's lives. On one machine, its monotonic clock does."""
        identity = f"{index_of(name)}.{began_ns or time.monotonic_ns()}".encode()
        self.sockets = []
        for switch in range(config.fabric.switches):
            socket = fabric_socket(context, zmq.DEALER, config)
            # A new identity for each life: a ROUTER may ignore one that it thinks it still has.
            socket.set(zmq.ROUTING_ID, identity)
            socket.set(zmq.PROBE_ROUTER, 1)
            socket.set(zmq.IMMEDIATE, 1)  # so that a send to a dead switch fails, and is counted
            network.dial(socket, fabric_port(switch))
            self.sockets.append(socket)
        self._senders = [sender_of(socket) for socket in self.sockets]
        self._watched = [(socket, _POLLIN) for socket in self.sockets]
        self._switches: dict[object, int] = {s: switch for switch, s in enumerate(self.sockets)}

    def connected(self, timeout_ms: int) -> bool:
        return all(socket.poll(timeout_ms, zmq.POLLOUT) for socket in self.sockets)

    def waiting(self) -> bool:
        return bool(zmq.zmq_poll(self._watched, 0))

    def read(self) -> list[tuple[int, bytes]]:
        messages: list[tuple[int, bytes]] = []
        while len(messages) < BATCH and (ready := zmq.zmq_poll(self._watched, 0)):
            for socket, _ in ready:
                try:
                    data = socket.recv()
                except zmq.Again:
                    continue
                if data:  # an empty one only asks if this ToR is still connected
                    messages.append((self._switches[socket], data))
        return messages

    def send(self, peer: int, data: bytes) -> bool:
        try:
            self._senders[peer](data, _NOW)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        pass


class SwitchFibres:
    def __init__(
        self, context: zmq.Context[Socket], network: Network, config: Config, name: str
    ) -> None:
        self._network = network
        self._router = listen_for_tors(context, network, config, index_of(name))
        self._routes: list[bytes | None] = [None] * config.fabric.tors
        self._send = sender_of(self._router)
        self.sockets = [self._router]

    def _route(self, tor: int, identity: bytes) -> None:
        """Only to the ToR's newest life, however long an older one goes on talking."""
        if _began_ns(identity) >= _began_ns(self._routes[tor] or b""):
            self._routes[tor] = identity

    def connected(self, timeout_ms: int) -> bool:
        return True

    def waiting(self) -> bool:
        return readable(self._router)

    def read(self) -> list[tuple[int, bytes]]:
        messages = []
        for _ in range(BATCH):
            try:  # asking first would cost a system call a message
                identity, data, tor = self._network.take(self._router)
            except zmq.Again:
                break
            if 0 <= tor < len(self._routes) and identity != self._routes[tor]:
                self._route(tor, identity)
            if data:  # an empty message only says that a ToR has connected
                messages.append((tor, data))
        return messages

    def send(self, peer: int, data: bytes) -> bool:
        if (identity := self._routes[peer]) is None:
            return False
        try:
            self._send(identity, _MORE)
            self._send(data, _NOW)
        except zmq.ZMQError:
            return False
        return True

    def close(self) -> None:
        """Let the ToRs hang up first: IMMEDIATE makes them drop what is unread when we do."""
        tors, deadline = list(range(len(self._routes))), time.monotonic() + SEE_OFF_S
        while tors and time.monotonic() < deadline:
            time.sleep(0.05)
            self.read()  # which is how a ROUTER learns who has gone
            tors = [tor for tor in tors if self.send(tor, b"")]


class _Closable(Protocol):
    def close(self) -> None: ...


Fibres = TypeVar("Fibres", bound=_Closable)
StrictFibres = TorFibres | SwitchFibres


def strict_fibres(
    context: zmq.Context[Socket],
    network: Network,
    config: Config,
    name: str,
    began_ns: int | None = None,
) -> StrictFibres:
    if is_tor(name):
        return TorFibres(context, network, config, name, began_ns)
    return SwitchFibres(context, network, config, name)


class Sockets(Generic[Fibres]):
    def __init__(
        self,
        network: Network,
        config: Config,
        name: str,
        kind: Callable[[zmq.Context[Socket], Network, Config, str], Fibres],
    ) -> None:
        _set_scheduling(name)  # before libzmq starts its threads, which inherit it
        self.network = network
        self.context: zmq.Context[Socket] = zmq.Context()
        # With room for monitors, and for closed sockets, whose places libzmq frees only later.
        self.context.set(zmq.MAX_SOCKETS, 4 * config.fabric.switches + 16)
        self.fibres = kind(self.context, network, config, name)
        self.commands = open_socket(self.context, zmq.ROUTER, COMMAND_BYTES)
        network.listen(self.commands, name)

    def close(self) -> None:
        self.commands.close()
        self.fibres.close()
        self.context.destroy()
