"""Streams an agent's log as typed records, whatever state a crash or a full disk left it in."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from controlplane.events import EVENTS, Event, Header
from controlplane.logfile import older_half
from vermilion.runs import Run

LONGEST_LINE = 4 << 20
_BOM = b"\xef\xbb\xbf"

_decode_header = msgspec.json.Decoder(Header).decode
_DECODERS = {name: msgspec.json.Decoder(kind).decode for name, kind in EVENTS.items()}


def log_files(run: Run, agent: str) -> list[Path]:
    """Oldest first."""
    path = run.log_path(agent)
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
    unreported = 0
    for line in read_lines(log_files(run, agent)):
        unreported += len(line)
        if progress and unreported > 1 << 20:
            progress(unreported)
            unreported = 0
        if record := parse(line):
            yield record
    if progress:
        progress(unreported)
