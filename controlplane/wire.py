"""Messages as msgpack bytes. Whatever `decode` returns is safe to hand to a state machine."""

from typing import Annotated

import msgspec

from controlplane.clock import SlotClock
from controlplane.config import Config
from controlplane.kernel.bounds import all_within, rows_fit
from controlplane.messages import Bye, Down, Message, Natural, Repair, Up, row_length

VERSION = 2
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
        fabric = config.fabric
        self._tors = fabric.tors
        self._run_id = config.run_id
        self._at_tor = at_tor
        self._limit = size_limit(config)
        self._row_length = row_length(fabric.tors, fabric.switches)
        self._cell_bytes = fabric.cell_bytes
        self._slots = fabric.slots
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
        tors, length = self._tors, self._row_length
        if isinstance(message, Repair):
            named = message.lacks
            if message.peer >= tors:
                return False
        else:
            sizes = message.sizes
            if len(sizes) != len(message.marks) or not all_within(sizes, 0, self._cell_bytes):
                return False
            if isinstance(message, Up):
                return (
                    not self._at_tor
                    and message.step < len(self._widths)
                    and len(sizes) in (0, self._widths[message.step])
                    and (message.row is None or len(message.row) == length)
                    and (message.held is None or rows_fit(message.held, tors, length))
                )
            named, told = message.absent, message.announcement
            if not self._at_tor or not (
                told is None
                or (len(told.circuits) == self._slots and all_within(told.circuits, -1, tors - 1))
            ):
                return False
        if named and not (len(named) <= tors and all_within(named, 0, tors - 1)):
            return False
        return rows_fit(message.rows, tors, length)
