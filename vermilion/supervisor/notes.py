"""What the supervisor, its agents and its clients say to each other, over Unix sockets."""

from multiprocessing.connection import Connection

import msgspec

from controlplane.model.faults import Fault
from controlplane.protocol.commands import Disturb, Offer, Stop
from vermilion.run.plan import Offering, RunPlan


class Note(msgspec.Struct, tag=True):
    pass


class Launch(Note):
    plan: RunPlan
    folder: str
    default_period_ns: int | None


class Ready(Note):
    pass


class Failed(Note):
    reason: str


class Origin(Note):
    unix_ns: int
    monotonic_ns: int


class Detach(Note):
    """The cluster is to outlive its launcher."""


class Halt(Note):
    pass


class Record(Note):
    """Faults and traffic to carry out. Empty, it only asks for the roster."""

    faults: list[Fault] = []
    offerings: list[Offering] = []


class Order(Note):
    """A command that the supervisor passes to an agent."""

    command: Offer | Disturb | Stop


class Sync(Note):
    """Under elastic timing: take in what was sent, follow the peers' lives, and report back."""


class Roster(Note):
    now_ns: int
    pids: dict[str, int]  # of the agents that exist
    paused: list[str]
    faults: list[Fault]
    warnings: list[str] = []
    held_ns: int = 0
    start_period: int | None = None  # of the record's changes, if not the one asked for


AnyNote = Launch | Ready | Failed | Origin | Detach | Halt | Record | Order | Sync | Roster
_decode = msgspec.msgpack.Decoder(AnyNote).decode


def tell(channel: Connection, note: AnyNote) -> bool:
    """Returns whether the other end was still there."""
    try:
        channel.send_bytes(msgspec.msgpack.encode(note))
    except OSError:
        return False
    return True


def hear(channel: Connection) -> AnyNote | None:
    """The next note, or None once the other end is gone."""
    try:
        note: AnyNote = _decode(channel.recv_bytes())
    except (EOFError, OSError, msgspec.DecodeError):
        return None
    return note
