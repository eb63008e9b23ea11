"""Reads the TOML files that people write: configurations and scenarios."""

import codecs
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from controlplane.model.errors import InputError, unknown
from vermilion.settings.small_files import read_at_most

FORMAT = 1
MAX_BYTES = 4 << 20


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, less the optional `format` key, which is checked."""
    raw = read_at_most(MAX_BYTES, path, "a TOML file")
    try:
        table = tomllib.loads(_decode(raw, path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = table.pop("format", FORMAT)
    if str(version) != str(FORMAT):
        raise InputError(f"{path} has format {version!r}, and this release reads format {FORMAT}.")
    return table


def _decode(raw: bytes, path: Path) -> str:
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8; save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_keys(table: Mapping[str, object], known: Iterable[str], where: object) -> None:
    """Refuse a misspelt key, suggesting the right one."""
    names = list(known)
    for key in table:
        if key not in names:
            raise InputError(f"{where}: {unknown('key', key, names)}")
