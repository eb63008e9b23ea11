"""An agent's JSON log: structlog over a capped file that never raises."""

import contextlib
import os
import time
from pathlib import Path
from typing import Any

import msgspec
import structlog

from controlplane.model.clock import NEVER
from controlplane.protocol.events import Event

_MINUTE_US = 60_000_000
_encode = msgspec.json.Encoder().encode


def older_half(path: Path) -> Path:
    return path.with_name(path.name + ".1")


class CappedFile:
    """Keeps the newest lines in two files of half the cap each."""

    def __init__(self, path: Path, cap_bytes: int) -> None:
        self._path = path
        self._half_bytes = cap_bytes // 2
        self._descriptor: int | None = None
        self._size = 0
        self._torn = False
        self._lines: list[bytes] = []
        self.add = self._lines.append

    def flush(self) -> None:
        """Lines that cannot be written, as on a full disk, are dropped; their numbers show it."""
        if not self._lines:
            return
        data = b"\n".join(self._lines) + b"\n"
        self._lines.clear()
        try:
            descriptor = self._open() if self._descriptor is None else self._descriptor
            if self._size and self._size + len(data) >= self._half_bytes:
                self.close()
                self._path.replace(older_half(self._path))
                descriptor = self._open()
            if self._torn:
                data = b"\n" + data
            written = os.write(descriptor, data)
            self._size += written
            self._torn = written < len(data)
        except OSError:
            return

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _open(self) -> int:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        self._size = os.fstat(self._descriptor).st_size
        # A killed agent may have left half a line.
        self._torn = self._size > 0 and os.pread(self._descriptor, 1, self._size - 1) != b"\n"
        return self._descriptor


def _render(_logger: object, _method: str, fields: Any) -> bytes:
    """The event's name, the fields that every line has, and then the event's own."""
    name, comma, own = _encode(fields.pop("event"))[:-1].partition(b",")
    return b"".join((name, b",", _encode(fields)[1:-1], comma, own, b"}"))


class Log(structlog.BoundLoggerBase):
    def __init__(self, file: CappedFile, agent: str, pid: int, origin_ns: int | None) -> None:
        """`origin_ns` is the Unix time of the run's origin, or None if its clock can be held."""
        super().__init__(file, [_render], {"agent": agent, "pid": pid})
        self.pid = pid
        self._file = file
        self._origin_ns = origin_ns
        self._minute_us, self._minute = NEVER, ""
        self._stamped_ns, self._timestamp = NEVER, ""
        self._line = self._flushed = 0
        self.batch = 1  # lines to a write; more only where no process can be killed mid-way

    def write(self, event: Event, period: int, now: int) -> None:
        if now != self._stamped_ns:  # lines come several to an instant
            self._stamp(now)
        fields = {
            "timestamp": self._timestamp,
            "cluster_ns": now,
            "period": period,
            "line": self._line,
            "event": event,
        }
        self._file.add(*self._process_event("info", None, fields)[0])
        self._line += 1

    def flush(self, *, force: bool = False) -> None:
        if force or self._line - self._flushed >= self.batch:
            self._flushed = self._line
            self._stamped_ns = NEVER  # real time may pass while the cluster's does not
            self._file.flush()

    def close(self) -> None:
        self._file.flush()
        self._file.close()

    def _stamp(self, now: int) -> None:
        unix_us = (time.time_ns() if self._origin_ns is None else self._origin_ns + now) // 1000
        if not 0 <= unix_us - self._minute_us < _MINUTE_US:  # the calendar is slow
            self._minute_us = unix_us - unix_us % _MINUTE_US
            self._minute = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(unix_us // 1_000_000))
        digits = f"{100_000_000 + unix_us - self._minute_us}"
        self._stamped_ns, self._timestamp = now, f"{self._minute}:{digits[1:3]}.{digits[3:]}+00:00"
