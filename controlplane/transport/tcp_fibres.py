"""Keeps a ToR's fibre connected to one host: the one where its switch's newest life is.

A socket that dialed every host would share its messages among all the lives that it found.
"""

import asyncio
import time
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from controlplane.transport.network import Socket, fabric_port
from controlplane.transport.tcp import REDIAL_S, TcpNetwork, hang_up


class TcpFibre:
    def __init__(
        self, network: TcpNetwork, socket: Socket, switch: int, on_loss: Callable[[int], None]
    ) -> None:
        """`on_loss` is given the switch whenever a connection that could carry messages ends."""
        self._network = network
        self._socket = socket
        self._switch = switch
        self._on_loss = on_loss
        self._address = self._endpoint = ""
        self._life = 0
        self._connected = False
        self._redial_s = 0.0
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = socket.get_monitor_socket(events)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._monitor.fileno(), self._read_events)

    def follow(self, address: str, life: int) -> None:
        """Call it often, with where the switch is now and which life it is."""
        self._read_events()
        due = life != self._life or time.monotonic() > self._redial_s
        if address != self._address or (due and not self._connected):
            if self._endpoint:
                hang_up(self._socket, self._endpoint)
            self._note_end()
            self._endpoint = self._network.connect(self._socket, address, fabric_port(self._switch))
            self._redial_s = time.monotonic() + REDIAL_S
        self._address, self._life = address, life

    def close(self) -> None:
        self._loop.remove_reader(self._monitor.fileno())

    def _read_events(self) -> None:
        while True:
            try:
                event = parse_monitor_message(self._monitor.recv_multipart(zmq.DONTWAIT))
            except zmq.Again:
                return
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self._note_end()
            else:
                self._connected = True

    def _note_end(self) -> None:
        # libzmq calls a failed handshake a disconnection too, though nothing was lost by it.
        if self._connected:
            self._connected = False
            self._on_loss(self._switch)
