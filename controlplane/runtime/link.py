# cython: cdivision=True, binding=False, annotation_typing=False
"""One agent's end of a fibre: numbers what it sends, and takes each message at most once."""

from controlplane.protocol.messages import Bye, Message
from controlplane.runtime.wire import MAX_SEQUENCE, BadMessageError, Envelope, check_of

FUTURE_PERIODS = 32
MEMORY_PERIODS = 64


class Link:
    def __init__(self, run_id: int, index: int, life: int) -> None:
        self._run_id = run_id
        self._index = index
        self._life = life
        self._peer_life, self._check = 0, check_of(life, 0)
        self._period = self._sequence = 0
        self._newest = 0
        self._seen: dict[int, int] = {}  # period -> a bit for each sequence number

    def wrap(self, body: Message | Bye, period: int) -> Envelope:
        if period > self._period:
            self._period, self._sequence = period, 0
        sequence = self._sequence
        if sequence < MAX_SEQUENCE - 1:
            self._sequence += 1
        return Envelope(
            self._run_id,
            self._index,
            self._period,
            sequence,
            self._life,
            self._peer_life,
            body,
            self._check,
        )

    def admit(self, envelope: Envelope, period_now: int) -> None:
        """Raise unless the message is new.

        Memory runs back from the peer's newest message and not from the clock, so an agent that
        was frozen still takes what waited for it, once.
        """
        period = envelope.period
        if period > period_now + FUTURE_PERIODS or envelope.life > period:
            raise BadMessageError("far_future")
        if period <= self._newest - MEMORY_PERIODS:
            raise BadMessageError("stale")
        # Only a name's newest life may speak for it, or one ToR could vote twice.
        if envelope.life < self._peer_life:
            raise BadMessageError("older_life")
        if envelope.life > self._peer_life:
            self._peer_life, self._check = envelope.life, check_of(self._life, envelope.life)
            self._seen = {}  # an older life that still runs has used the same numbers
        seen = self._seen.get(envelope.period, 0)
        bit = 1 << envelope.sequence
        if seen & bit:
            raise BadMessageError("replayed")
        self._seen[envelope.period] = seen | bit
        if period >= self._newest:
            self._newest = period
            if len(self._seen) > 2 * MEMORY_PERIODS:
                self._forget(period - MEMORY_PERIODS)

    def _forget(self, oldest: int) -> None:
        self._seen = {key: bits for key, bits in self._seen.items() if key > oldest}
