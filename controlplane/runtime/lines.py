# cython: binding=False, annotation_typing=False, infer_types=True
"""Numbers, stamps and renders the lines of one log."""

import time
from collections.abc import Callable

import cython
import msgspec

from controlplane.protocol.events import Event

if not cython.compiled:  # or else the .pxd file imports them
    from controlplane.native.buffers import part_of, put_bytes, put_number, put_part

_encode = msgspec.json.Encoder().encode


class Text:
    """Bytes that grow at the end, without an object for each piece."""

    def __init__(self) -> None:
        self._buffer, self.size = bytearray(), 0

    def put(self, piece: bytes) -> None:
        self.size = put_bytes(self._buffer, self.size, piece)

    def put_part(self, whole: bytes, start: int, end: int) -> None:
        self.size = put_part(self._buffer, self.size, whole, start, end)

    def put_number(self, label: bytes, number: int) -> None:
        self.size = put_number(self._buffer, self.size, label, number)

    def put_padded(self, mark: int, number: int, limit: int) -> None:
        """One character, and then as many digits as `limit`, a power of ten, has zeros."""
        at = self.size
        self.put_number(b"", limit + number)
        self._buffer[at] = mark

    def take(self) -> bytes:
        size, self.size = self.size, 0
        return part_of(self._buffer, 0, size)


class Lines:
    def __init__(
        self, context: dict[str, object], origin_ns: int | None, write: Callable[[bytes], None]
    ) -> None:
        """`origin_ns` is the Unix time of the run's origin, or None if its clock can be held."""
        self._context = _encode(context)[1:-1]
        self._held, self._origin_ns = origin_ns is None, origin_ns or 0
        self._write = write
        self._minute, self._opening = 0, b""
        self._stamped, self._stamped_ns, self._unix_us = False, 0, 0
        self.text = Text()  # the lines not yet written
        self._line = self._flushed = 0
        self.batch = 1  # lines to a write; more only where no process can be killed mid-way

    def add(self, event: Event, period: int, now: int) -> None:
        """The event's name, the fields that every line has, and then the event's own."""
        encoded = _encode(event)
        cut = 0
        while encoded[cut] != 44 and encoded[cut] != 125:  # a comma or a closing brace
            cut += 1
        self.text.put_part(encoded, 0, cut)
        self.put_header(period, now)
        self.text.put_part(encoded, cut, len(encoded))
        self.text.put(b"\n")

    def put_header(self, period: int, now: int) -> None:
        """The fields that every line has."""
        if not self._stamped or now != self._stamped_ns:  # lines come several to an instant
            self._set_stamp(now)
        text = self.text
        text.put(self._opening)
        text.put_padded(ord(":"), self._unix_us // 1_000_000 % 60, 100)
        text.put_padded(ord("."), self._unix_us % 1_000_000, 1_000_000)
        text.put_number(b'+00:00","cluster_ns":', now)
        text.put_number(b',"period":', period)
        text.put_number(b',"line":', self._line)
        self._line += 1

    def flush(self, force: bool) -> None:
        if force or self._line - self._flushed >= self.batch:
            self._flushed = self._line
            self._stamped = False  # real time may pass while the cluster's does not
            if self.text.size:
                self._write(self.text.take())

    def _set_stamp(self, now: int) -> None:
        self._stamped, self._stamped_ns = True, now
        unix_ns = time.time_ns() if self._held else self._origin_ns + now
        self._unix_us = unix_ns // 1000
        minute = self._unix_us // 60_000_000
        if minute != self._minute or not self._opening:  # the calendar is slow
            self._minute = minute
            start = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(60 * minute)).encode()
            self._opening = b',%s,"timestamp":"%s' % (self._context, start)
