"""Where agents' sockets are, and who may reach them."""

from pathlib import Path
from typing import Protocol

import zmq

Socket = zmq.Socket[bytes]


class Network(Protocol):
    """A port is `fabric-S` for switch S's fibres, or an agent's name for its commands."""

    def listen(self, socket: Socket, port: str) -> None: ...

    def dial(self, socket: Socket, port: str) -> None: ...

    def take(self, router: Socket) -> tuple[bytes, bytes, int]:
        """A waiting message: the connection's identity, the payload, and which ToR sent it.

        The ToR is -1 for anyone else.
        """
        ...


def fabric_port(switch: int) -> str:
    return f"fabric-{switch}"


class LocalNetwork:
    """Unix sockets in a folder that only its owner can enter."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def listen(self, socket: Socket, port: str) -> None:
        socket.bind(f"ipc://{self._folder / port}")

    def dial(self, socket: Socket, port: str) -> None:
        socket.connect(f"ipc://{self._folder / port}")

    def take(self, router: Socket) -> tuple[bytes, bytes, int]:
        identity = router.recv()
        return identity, last_part(router), claimed_tor(identity)


def claimed_tor(identity: bytes) -> int:
    claim = identity.partition(b".")[0]
    return int(claim) if claim.isdigit() else -1


def last_part(socket: Socket) -> bytes:
    """Ours have one part. Reading another's to its end keeps the socket in step."""
    frame = socket.recv(copy=False)  # a frame knows if more follow; asking the socket is slower
    while frame.more:
        frame = socket.recv(copy=False)
    return frame.bytes
