"""Streams an agent's log as typed records, whatever state a crash or a full disk left it in."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from controlplane.protocol.events import EVENTS, Event, Header
from controlplane.runtime.logfile import older_half
from vermilion.run.folder import Run

LONGEST_LINE = 4 << 20
_BOM = b"\xef\xbb\xbf"

_decode_header = msgspec.json.Decoder(Header).decode
_DECODERS = {name: msgspec.json.Decoder(kind).decode for name, kind in EVENTS.items()}


def log_files(run: Run, agent: str) -> list[Path]:
    """Oldest first, within each of the run's folders."""
    return [file for path in run.log_paths(agent) for file in _halves(path)]


def _halves(path: Path) -> list[Path]:
    return [file for file in (older_half(path), path) if file.is_file()]


def parse(line: bytes) -> tuple[Header, Event | None] | None:
    """None for a torn or damaged line. The event is None if it is from a later release."""
    try:
        header = _decode_header(line)
        decode = _DECODERS.get(header.event)
        return header, decode(line) if decode else None
    except (ValueError, RecursionError, msgspec.DecodeError):
        return parse(line.removeprefix(_BOM)) if line.startswith(_BOM) else None


def read_lines(files: list[Path]) -> Iterator[bytes]:
    for path in files:
        # A running agent may rotate a file away. The line numbers then show what is missing.
        with suppress(FileNotFoundError), path.open("rb") as file:
            while line := file.readline(LONGEST_LINE):
                yield line


def read_log(
    run: Run, agent: str, progress: Callable[[int], object] | None = None
) -> Iterator[tuple[Header, Event | None]]:
    """`progress` is told of bytes as they are read."""
    logs = [_records(files, progress) for files in map(_halves, run.log_paths(agent)) if files]
    return logs[0] if len(logs) == 1 else _interleaved(logs)


def _interleaved(
    logs: list[Iterator[tuple[Header, Event | None]]],
) -> Iterator[tuple[Header, Event | None]]:
    """An agent's lives on several hosts, in order. A line that was copied twice counts once."""
    last = None
    for record in heapq.merge(*logs, key=lambda record: (record[0].timestamp, record[0].line)):
        if record[0] != last:
            last = record[0]
            yield record


def _records(
    files: list[Path], progress: Callable[[int], object] | None
) -> Iterator[tuple[Header, Event | None]]:
    unreported = 0
    for line in read_lines(files):
        unreported += len(line)
        if progress and unreported > 1 << 20:
            progress(unreported)
            unreported = 0
        if record := parse(line):
            yield record
    if progress:
        progress(unreported)
