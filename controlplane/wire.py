"""Messages as msgpack bytes. Whatever `decode` returns is safe to hand to a state machine."""

from typing import Annotated

import msgspec

from controlplane.clock import SlotClock
from controlplane.config import Config
from controlplane.messages import Bye, Down, Message, Natural, Repair, Rows, Up, row_length

VERSION = 1
MAX_SEQUENCE = 1 << 16


class Envelope(msgspec.Struct, array_like=True, gc=False):
    run_id: int
    sender: Natural
    period: Natural  # with `sequence`, names the message among all its sender's lives
    sequence: Annotated[int, msgspec.Meta(ge=0, lt=MAX_SEQUENCE)]
    life: Natural  # the sender's first period
    to_life: Natural  # the receiver's, as far as the sender knows
    body: Up | Down | Repair | Bye


class BadMessageError(Exception):
    """Its one argument is the reason that the message is counted under."""


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Envelope).decode


def size_limit(config: Config) -> int:
    """Room for every row, one switch's matchings, and a few periods of circuits."""
    fabric = config.fabric
    rows = fabric.tors * (row_length(fabric.tors, fabric.switches) + 16)
    return 4096 + rows + fabric.slots * (2 * fabric.tors + 128)


class Decoder:
    def __init__(self, config: Config, *, at_tor: bool) -> None:
        self._fabric = config.fabric
        self._run_id = config.run_id
        self._at_tor = at_tor
        self._limit = size_limit(config)
        self._row_length = row_length(self._fabric.tors, self._fabric.switches)
        self._cell_bytes = self._fabric.cell_bytes
        self._slots = self._fabric.slots
        self._widths = [step.end_slot - step.first_slot for step in SlotClock(config).steps]

    def decode(self, data: bytes, sender: int) -> Envelope:
        """`sender` is who the transport says sent it."""
        if len(data) > self._limit:
            raise BadMessageError("oversized")
        try:
            envelope = _decode(data)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise BadMessageError("malformed") from None
        if envelope.run_id != self._run_id:
            raise BadMessageError("other_run")
        if envelope.sender != sender:
            raise BadMessageError("wrong_sender")
        if not isinstance(envelope.body, Bye) and not self._well_formed(envelope.body):
            raise BadMessageError("malformed")
        return envelope

    def _well_formed(self, message: Message) -> bool:
        tors = self._fabric.tors
        if isinstance(message, Repair):
            return message.peer < tors and self._tors(message.lacks) and self._rows(message.rows)
        sizes = message.sizes
        if len(sizes) != len(message.marks) or (sizes and max(sizes) > self._cell_bytes):
            return False
        if isinstance(message, Up):
            return (
                not self._at_tor
                and message.step < len(self._widths)
                and len(sizes) in (0, self._widths[message.step])
                and (message.row is None or len(message.row) == self._row_length)
                and (message.held is None or self._rows(message.held))
            )
        if message.announcement is not None:
            circuits = message.announcement.circuits
            if len(circuits) != self._slots or min(circuits) < -1 or max(circuits) >= tors:
                return False
        return self._at_tor and self._tors(message.absent) and self._rows(message.rows)

    def _tors(self, indices: list[int]) -> bool:
        return not indices or max(indices) < self._fabric.tors >= len(indices)

    def _rows(self, rows: Rows) -> bool:
        return not rows or (
            max(rows) < self._fabric.tors and set(map(len, rows.values())) == {self._row_length}
        )
