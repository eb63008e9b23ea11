"""Writing result files: whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from controlplane.model.errors import InputError, VermilionError


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


def check_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Path:
    """Refuse a path that cannot or must not be written. Call it before any long computation."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder, so name a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if any(source and _same_file(path, Path(source).expanduser()) for source in inputs):
            raise InputError(f"Cannot write {path}: it is also an input, so choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        if not _is_stream(path) and not os.access(path.resolve().parent, os.W_OK):
            raise InputError(f"Cannot write {path}: the folder {path.parent} is read-only.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def write_output(
    path: str | Path,
    content: str | bytes | Iterable[str | bytes],
    inputs: Iterable[str | Path | None] = (),
) -> None:
    """Write `content`, or its pieces in turn, so that a failure leaves the old file as it was."""
    path = check_output(path, inputs)
    pieces = [content] if isinstance(content, str | bytes) else content
    encoded = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
    try:
        if _is_stream(path):  # renaming would replace the pipe or device itself
            with path.open("wb") as stream:
                stream.writelines(encoded)
        else:
            _replace(path.resolve(), encoded)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise VermilionError(f"Cannot write {path}: {error.strerror}.") from None


def _replace(path: Path, pieces: Iterable[bytes]) -> None:
    draft = path.with_name(f".vermilion-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(pieces)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(text: str) -> str:
    """A user's text for a CSV cell, marked so that no spreadsheet runs it as a formula.

    Quoting is left to the `csv` module.
    """
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text
