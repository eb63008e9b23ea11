"""Agents on several hosts: TCP, always under CURVE and an allow-list of keys.

A port's number follows from its owner's name alone. The owner binds it on whichever host it lands,
and a dialer tries that port on every host. Fibres alone go to one host: see `tcp_fibres`.
"""

import errno
import threading
from collections.abc import Sequence
from contextlib import suppress

import zmq

from controlplane.model.errors import VermilionError
from controlplane.model.names import index_of, is_tor, switch_name
from controlplane.transport.keys import OPERATOR, Keyring
from controlplane.transport.network import Socket, last_part

_KINDS = ("tor", "switch", "fabric", "rendezvous")  # a port's place among those of one index
PORTS_PER_INDEX = len(_KINDS)
RETRY_MS, LONGEST_RETRY_MS = 100, 1000
DEAD_AFTER_MS = 3000  # without an acknowledgement
# libzmq never tries again where something else has answered, so a silent port is dialed afresh.
REDIAL_S = 3


def rendezvous_port(switch: int) -> str:
    return f"rendezvous-{switch}"


def port_number(base: int, port: str) -> int:
    """It does not depend on the fabric, so agents that disagree on that still meet and say so."""
    return base + PORTS_PER_INDEX * index_of(port) + _KINDS.index(port.partition("-")[0])


def hang_up(socket: Socket, endpoint: str) -> None:
    """At once, with whatever is still unsent."""
    linger_ms = socket.get(zmq.LINGER)
    socket.set(zmq.LINGER, 0)
    with suppress(zmq.ZMQError):  # libzmq may have forgotten it already
        socket.disconnect(endpoint)
    socket.set(zmq.LINGER, linger_ms)


def _takes_commands(port: str) -> bool:
    return port.startswith(("tor-", "switch-"))


def _may_enter(name: str, port: str) -> bool:
    return name == OPERATOR if _takes_commands(port) else is_tor(name)


class TcpNetwork:
    def __init__(
        self, addresses: Sequence[str], own_address: str | None, base_port: int, keys: Keyring
    ) -> None:
        """`addresses` are numeric, one for each host. A client has no `own_address`."""
        self._addresses = addresses
        self._own_address = own_address
        self._base_port = base_port
        self._keys = keys
        self._guarded: set[zmq.Context[Socket]] = set()

    def listen(self, socket: Socket, port: str) -> None:
        assert self._own_address is not None
        self._guard(socket.context)
        socket.set(zmq.CURVE_SERVER, 1)
        socket.set(zmq.CURVE_SECRETKEY, self._keys.secret)
        socket.set(zmq.ZAP_DOMAIN, port.encode())
        # After a cut, a peer may come back before this end has given up on its old connection.
        socket.set(zmq.ROUTER_HANDOVER, 1)
        endpoint = self._prepare(socket, self._own_address, port)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            advice = ""
            if error.errno == errno.EADDRINUSE:
                advice = " If no such agent is running here already, choose another `port`."
            reason = zmq.strerror(error.errno or 0)
            raise VermilionError(f"Cannot listen on {endpoint}: {reason}.{advice}") from None

    def dial(self, socket: Socket, port: str) -> None:
        owner = port if _takes_commands(port) else switch_name(index_of(port))
        socket.set(zmq.CURVE_SERVERKEY, self._keys.public_of(owner))
        socket.set(zmq.CURVE_PUBLICKEY, self._keys.public)
        socket.set(zmq.CURVE_SECRETKEY, self._keys.secret)
        socket.set(zmq.IMMEDIATE, 1)  # or messages would queue for hosts where nobody listens
        socket.set(zmq.RECONNECT_IVL, RETRY_MS)
        socket.set(zmq.RECONNECT_IVL_MAX, LONGEST_RETRY_MS)
        socket.set(zmq.CONNECT_TIMEOUT, DEAD_AFTER_MS)
        if not port.startswith("fabric-"):
            for address in self._addresses:
                self.connect(socket, address, port)

    def connect(self, socket: Socket, address: str, port: str) -> str:
        """For a socket that `dial` has given its keys. Returns the endpoint."""
        socket.connect(endpoint := self._prepare(socket, address, port))
        return endpoint

    def redial(self, socket: Socket, port: str) -> None:
        # All go first: libzmq knows a connection that it gave up by memory that a new one may take.
        for address in self._addresses:
            hang_up(socket, self._prepare(socket, address, port))
        self.dial(socket, port)

    def take(self, router: Socket) -> tuple[bytes, bytes, int]:
        """The ToR is the one whose key opened the connection, whatever its identity claims."""
        identity = router.recv()
        frame = router.recv(copy=False)
        try:
            name = str(frame.get("User-Id"))
        except zmq.ZMQError:
            name = ""
        data = last_part(router) if frame.more else frame.bytes
        return identity, data, index_of(name) if is_tor(name) else -1

    def _prepare(self, socket: Socket, address: str, port: str) -> str:
        """Returns the endpoint."""
        # Left to itself, TCP takes minutes to notice a cut link, and as long to notice it heal.
        socket.set(zmq.TCP_MAXRT, DEAD_AFTER_MS)
        socket.set(zmq.TCP_KEEPALIVE, 1)
        socket.set(zmq.TCP_KEEPALIVE_IDLE, 1)
        socket.set(zmq.TCP_KEEPALIVE_INTVL, 1)
        socket.set(zmq.IPV6, ":" in address)
        host = f"[{address}]" if ":" in address else address
        return f"tcp://{host}:{port_number(self._base_port, port)}"

    def _guard(self, context: zmq.Context[Socket]) -> None:
        """libzmq admits any key unless a ZAP handler is there first, in the same context."""
        if context not in self._guarded:
            # Made on a shadow, so that only its own thread ever closes it.
            door: Socket = zmq.Context.shadow(context.underlying).socket(zmq.REP)
            door.bind("inproc://zeromq.zap.01")
            threading.Thread(target=self._keep_door, args=(door,), daemon=True).start()
            self._guarded.add(context)

    def _keep_door(self, door: Socket) -> None:
        try:
            while True:
                version, request, port, _, _, mechanism, *key = door.recv_multipart()
                name = self._keys.owners.get(key[0], "") if mechanism == b"CURVE" else ""
                status = b"200" if _may_enter(name, port.decode()) else b"400"
                door.send_multipart([version, request, status, b"", name.encode(), b""])
        except zmq.ContextTerminated:
            door.close(linger=0)
