"""Reads a file that people write by hand, and refuses one that is far too large to be such."""

from pathlib import Path

from controlplane.model.errors import InputError


def read_at_most(limit_bytes: int, path: Path, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes >> 20} MiB for {kind}.")
    return raw
