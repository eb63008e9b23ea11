"""An agent's JSON log: structlog over a capped file that never raises."""

import contextlib
import os
from pathlib import Path
from typing import Any

import structlog

from controlplane.protocol.events import Event
from controlplane.runtime.lines import Lines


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

    def write(self, data: bytes) -> None:
        """Lines that cannot be written, as on a full disk, are dropped; their numbers show it."""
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


def _arguments(_logger: object, _method: str, fields: Any) -> Any:
    return (fields["event"], fields["period"], fields["now"]), {}


class Log(structlog.BoundLoggerBase):
    """What is logged every period goes straight to `lines`, which is several times faster."""

    def __init__(self, file: CappedFile, agent: str, pid: int, origin_ns: int | None) -> None:
        """`origin_ns` is the Unix time of the run's origin, or None if its clock can be held."""
        context = {"agent": agent, "pid": pid}
        self.lines = Lines(context, origin_ns, file.write)
        super().__init__(self.lines, [_arguments], context)
        self.pid = pid
        self._file = file

    def write(self, event: Event, period: int, now: int) -> None:
        fields = {"event": event, "period": period, "now": now}
        self.lines.add(*self._process_event("info", None, fields)[0])

    def flush(self, *, force: bool = False) -> None:
        self.lines.flush(force)

    def close(self) -> None:
        self.flush(force=True)
        self._file.close()
