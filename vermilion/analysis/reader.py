"""Streams an agent's log as typed records, whatever state a crash or a full disk left it in."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import chain
from operator import or_
from pathlib import Path
from typing import Any

import msgspec

from controlplane.protocol.events import EVENTS, Event, Header
from controlplane.runtime.logfile import older_half
from vermilion.run.folder import Run

LONGEST_LINE = 4 << 20
_BOM = b"\xef\xbb\xbf"
_BLOCK = 1 << 18


def _with_header(name: str, kind: type[Event]) -> type[msgspec.Struct]:
    """Both a line's event and its header, since decoding it once takes half the time."""
    header = [
        (field.name, field.type) if field.required else (field.name, field.type, field.default)
        for field in msgspec.structs.fields(Header)
        if field.name != "event"
    ]
    return msgspec.defstruct(
        kind.__name__, header, bases=(kind,), namespace={"event": name}, tag=name, kw_only=True
    )


LINES = {kind: _with_header(name, kind) for name, kind in EVENTS.items()}
_decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(reduce(or_, LINES.values()))
_decode_header = msgspec.json.Decoder(Header).decode
_BAD = ValueError, RecursionError, msgspec.DecodeError


def own_fields(event: Event) -> dict[str, Any]:
    """Without those of its header."""
    return {
        k: v for k, v in msgspec.structs.asdict(event).items() if k not in Header.__struct_fields__
    }


def log_files(run: Run, agent: str) -> list[Path]:
    """Oldest first, within each of the run's folders."""
    return [file for path in run.log_paths(agent) for file in _halves(path)]


def _halves(path: Path) -> list[Path]:
    return [file for file in (older_half(path), path) if file.is_file()]


def parse(line: bytes) -> tuple[Header, Event | None] | None:
    """None for a torn or damaged line. The event is None if it is from a later release."""
    line = line.removeprefix(_BOM)
    with suppress(*_BAD):
        record = _decoder.decode(line)
        return record, record
    with suppress(*_BAD):
        if (header := _decode_header(line)).event not in EVENTS:
            return header, None
    return None


def _blocks(files: list[Path]) -> Iterator[bytes]:
    """Each is whole lines."""
    for path in files:
        # A running agent may rotate a file away. The line numbers then show what is missing.
        with suppress(FileNotFoundError), path.open("rb") as file:
            while block := file.read(_BLOCK):
                yield block + file.readline(LONGEST_LINE)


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
    return chain.from_iterable(_parse_block(block, progress) for block in _blocks(files))


def _parse_block(
    block: bytes, progress: Callable[[int], object] | None
) -> Iterator[tuple[Header, Event | None]]:
    if progress:
        progress(len(block))
    try:
        records = _decoder.decode_lines(block)
    except _BAD:
        return filter(None, map(parse, block.split(b"\n")))
    return zip(records, records, strict=True)
