# cython: cdivision=True, binding=False, annotation_typing=False
"""One agent's end of a fibre: numbers what it sends, and takes each message at most once."""

import cython

from controlplane.protocol.messages import Bye, Down, Message, Up
from controlplane.runtime.wire import (
    MAX_SEQUENCE,
    BadMessageError,
    Envelope,
    Frame,
    check_of,
    encode,
)

if not cython.compiled:  # or else the .pxd file imports it
    from controlplane.protocol.cell_sums import bytes_in

FUTURE_PERIODS = 32
MEMORY_PERIODS = 64


class Link:
    def __init__(self, run_id: int, index: int, life: int, peer: int) -> None:
        self._run_id = run_id
        self._index = index
        self._life = life
        self._peer = peer
        self._peer_life = 0
        self._period = self._sequence = 0
        # What has come: so many in order from a period's start, and a bit for each other number.
        self._newest = self._in_order = 0
        self._counts = [(-1, 0)] * MEMORY_PERIODS  # the same two, of earlier periods
        self._others: dict[int, int] = {}  # by period

    def wrap(self, body: Message | Bye, period: int, size_bytes: int) -> Frame:
        if period > self._period:
            self._period, self._sequence = period, 0
        frame = Frame.__new__(Frame)  # several times faster than a call of the class
        frame.peer, frame.size_bytes, frame.copies, frame.data = self._peer, size_bytes, 1, b""
        frame.period, frame.sequence, frame.body = self._period, self._sequence, body
        frame.life, frame.to_life = self._life, self._peer_life
        if self._sequence < MAX_SEQUENCE - 1:
            self._sequence += 1
        return frame

    def encode(self, frame: Frame) -> Frame:
        life, to_life = frame.life, frame.to_life
        frame.data = encode(
            Envelope(
                self._run_id,
                self._index,
                frame.period,
                frame.sequence,
                life,
                to_life,
                frame.body,
                check_of(life, to_life),
            )
        )
        return frame

    def unwrap(self, envelope: Envelope) -> Frame:
        frame = Frame.__new__(Frame)
        frame.period, frame.sequence, frame.body = envelope.period, envelope.sequence, envelope.body
        frame.life, frame.to_life = envelope.life, envelope.to_life
        body = frame.body
        frame.size_bytes = bytes_in(body.cells) if type(body) is Up or type(body) is Down else 0
        return frame

    def admit(self, frame: Frame, period_now: int) -> bool:
        """Raise unless the message is new. Returns whether it is the first of a later life.

        Memory runs back from the peer's newest message and not from the clock, so an agent that
        was frozen still takes what waited for it, once.
        """
        period = frame.period
        if period > period_now + FUTURE_PERIODS or frame.life > period:
            raise BadMessageError("far_future")
        if period <= self._newest - MEMORY_PERIODS:
            raise BadMessageError("stale")
        # Only a name's newest life may speak for it, or one ToR could vote twice.
        if frame.life < self._peer_life:
            raise BadMessageError("older_life")
        later_life = frame.life > self._peer_life
        if later_life:  # an older life that still runs has used the same numbers
            self._peer_life, self._in_order = frame.life, 0
            self._counts, self._others = [(-1, 0)] * MEMORY_PERIODS, {}
        if not self._mark(period, frame.sequence):
            raise BadMessageError("replayed")
        return later_life

    def _mark(self, period: int, sequence: int) -> bool:
        """Returns whether it was new. Messages that come in order need only be counted."""
        if period > self._newest:
            if self._in_order:
                self._counts[self._newest % MEMORY_PERIODS] = self._newest, self._in_order
            self._newest, self._in_order = period, 0
            if self._others:
                self._forget(period - MEMORY_PERIODS)
        if period == self._newest:
            in_order = self._in_order
        else:
            counted, count = self._counts[period % MEMORY_PERIODS]
            in_order = count if counted == period else 0
        others = self._others.get(period, 0) if self._others else 0
        if sequence < in_order or (others and others >> sequence & 1):
            return False
        if period == self._newest and sequence == in_order:
            self._in_order += 1
        else:
            bit = 1
            self._others[period] = others | bit << sequence
        return True

    def _forget(self, oldest: int) -> None:
        self._others = {key: bits for key, bits in self._others.items() if key > oldest}
