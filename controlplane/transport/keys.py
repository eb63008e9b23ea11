"""A cluster's CURVE keys: a secret one for each name, and the list of who is allowed."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
import zmq
from zmq.utils import z85

from controlplane.model.errors import InputError

FORMAT = 1
OPERATOR = "operator"
ALLOWED = "allowed.json"
_MAX_BYTES = 4 << 20

_Hex = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]
_Name = Annotated[str, msgspec.Meta(pattern=r"\A(operator|(tor|switch)-[0-9]{1,5})\Z")]


class _Versioned(msgspec.Struct):
    format: int


class _Allowed(_Versioned):
    public_keys: dict[_Name, _Hex]


class _Secret(_Versioned):
    secret_key: _Hex


_File = TypeVar("_File", bound=_Versioned)


class Keyring:
    """One name's secret key, and everyone's public one. Each is 32 bytes."""

    def __init__(self, folder: Path, name: str) -> None:
        if not (folder / ALLOWED).is_file():
            raise InputError(
                f"There are no keys in {folder}. Make them once with `vermilion keys`, and give "
                "every host the same folder."
            )
        self._folder = folder
        listed = _read(folder / ALLOWED, _Allowed).public_keys
        self._public = {owner: bytes.fromhex(key) for owner, key in listed.items()}
        self.owners = {key: owner for owner, key in self._public.items()}
        if len(self.owners) < len(listed):
            raise InputError(f"{folder / ALLOWED} gives one key to two names; make new keys.")
        self.public = self.public_of(name)
        path = folder / f"{name}.key"
        self.secret = bytes.fromhex(_read(path, _Secret).secret_key)
        if path.stat().st_mode & 0o077:
            raise InputError(f"Other users can open {path}; run `chmod 600` on the keys.")
        if z85.decode(zmq.curve_public(z85.encode(self.secret))) != self.public:
            raise InputError(f"{path} is not the key that {folder / ALLOWED} lists for {name}.")

    def public_of(self, name: str) -> bytes:
        if name not in self._public:
            raise InputError(
                f"{self._folder} has no key for {name}; make keys for a fabric of this size with "
                "`vermilion keys`, in a new folder."
            )
        return self._public[name]


def create_keys(folder: Path, agents: Iterable[str]) -> None:
    """Make the whole folder or nothing. A rename replaces no folder that has files in it."""
    taken = InputError(
        f"{folder} is not a new or empty folder, and keys are never overwritten; "
        "give another as --keys."
    )
    target = folder.resolve()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise taken
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        draft.mkdir(0o700, parents=True)
        public_keys = {}
        for name in (*agents, OPERATOR):
            public, secret = (z85.decode(key).hex() for key in zmq.curve_keypair())
            public_keys[name] = public
            _write(draft / f"{name}.key", _Secret(FORMAT, secret))
        _write(draft / ALLOWED, _Allowed(FORMAT, public_keys))
        _write_private(draft / ".gitignore", b"*\n")  # keys often sit beside a tracked config
        draft.rename(target)
    except OSError as error:
        raise InputError(f"Cannot make keys in {folder}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write(path: Path, content: _Versioned) -> None:
    _write_private(path, msgspec.json.format(msgspec.json.encode(content)) + b"\n")


def _write_private(path: Path, data: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)


def _read(path: Path, kind: type[_File]) -> _File:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES)
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if (version := msgspec.json.decode(text, type=_Versioned).format) > FORMAT:
            raise InputError(f"{path} has format {version}, from a later release of Vermilion.")
        return msgspec.json.decode(text, type=kind)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is not as `vermilion keys` wrote it: {error}.") from None
