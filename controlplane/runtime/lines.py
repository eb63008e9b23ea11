# cython: binding=False, annotation_typing=False, infer_types=True
"""Numbers, stamps and renders the lines of one log."""

import time
from collections.abc import Callable

import cython
import msgspec

from controlplane.protocol.events import Event

if not cython.compiled:  # or else the .pxd file imports them
    from controlplane.native.buffers import part_of, put_bytes, put_digits, put_part

_encode = msgspec.json.Encoder().encode


class Lines:
    def __init__(
        self, context: dict[str, object], origin_ns: int | None, write: Callable[[bytes], None]
    ) -> None:
        """`origin_ns` is the Unix time of the run's origin, or None if its clock can be held."""
        self._context = _encode(context)[1:-1]
        self._origin_ns = origin_ns
        self._write = write
        self._minute, self._opening = 0, b""
        self._stamped, self._stamped_ns, self._unix_us = False, 0, 0
        self._text, self._size = bytearray(), 0  # it starts with the lines not yet written
        self._line = self._flushed = 0
        self.batch = 1  # lines to a write; more only where no process can be killed mid-way

    def add(self, event: Event, period: int, now: int) -> None:
        """The event's name, the fields that every line has, and then the event's own."""
        if not self._stamped or now != self._stamped_ns:  # lines come several to an instant
            self._set_stamp(now)
        encoded = _encode(event)
        cut = 0
        while encoded[cut] != 44 and encoded[cut] != 125:  # a comma or a closing brace
            cut += 1
        text, at = self._text, self._size
        at = put_part(text, at, encoded, 0, cut)
        at = put_bytes(text, at, self._opening)
        at = put_digits(text, at, self._unix_us // 1_000_000 % 60, 2)
        at = put_bytes(text, at, b".")
        at = put_digits(text, at, self._unix_us % 1_000_000, 6)
        at = put_bytes(text, at, b'+00:00","cluster_ns":')
        at = put_digits(text, at, now, 1)
        at = put_bytes(text, at, b',"period":')
        at = put_digits(text, at, period, 1)
        at = put_bytes(text, at, b',"line":')
        at = put_digits(text, at, self._line, 1)
        at = put_part(text, at, encoded, cut, len(encoded))
        self._size = put_bytes(text, at, b"\n")
        self._line += 1

    def flush(self, force: bool) -> None:
        if force or self._line - self._flushed >= self.batch:
            self._flushed = self._line
            self._stamped = False  # real time may pass while the cluster's does not
            if self._size:
                size, self._size = self._size, 0
                self._write(part_of(self._text, 0, size))

    def _set_stamp(self, now: int) -> None:
        self._stamped, self._stamped_ns = True, now
        self._unix_us = (
            time.time_ns() if self._origin_ns is None else self._origin_ns + now
        ) // 1000
        minute = self._unix_us // 60_000_000
        if minute != self._minute or not self._opening:  # the calendar is slow
            self._minute = minute
            start = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(60 * minute)).encode()
            self._opening = b',%s,"timestamp":"%s:' % (self._context, start)
