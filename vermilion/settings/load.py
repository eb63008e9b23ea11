"""A command's settings: flags over a TOML file over the declared defaults."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from controlplane.model.errors import InputError, unknown
from controlplane.model.fabric import Fabric
from controlplane.model.setting import Setting
from vermilion.settings.tomlfile import check_keys, read_toml
from vermilion.settings.values import parse_value

Declarations = dict[str, Setting]  # by key
Built = TypeVar("Built")


def declared(owner: type) -> Declarations:
    """The settings on a class's fields."""
    return {
        note.key: note._replace(field=name, default=None if p.default is p.empty else p.default)
        for name, p in inspect.signature(owner).parameters.items()
        for note in getattr(p.annotation, "__metadata__", ())
        if isinstance(note, Setting)
    }


def by_key(*settings: Setting) -> Declarations:
    """For settings that no class holds. Each gives its own `default`."""
    return {setting.key: setting for setting in settings}


def pick(declarations: Declarations, *keys: str, **changed: dict[str, Any]) -> Declarations:
    """Some of the settings, for a command in which those `changed` mean something else."""
    chosen = {key: declarations[key] for key in keys}
    return chosen | {key: declarations[key]._replace(**changed[key]) for key in changed}


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def parse_flags(declarations: Declarations, flags: Mapping[str, object]) -> dict[str, Any]:
    """A flag that is None was not given."""
    values = {}
    for key, value in flags.items():
        if key not in declarations:
            raise unknown("option", key, declarations)
        if value is not None:
            where = "Number of ToRs" if key == "tors" else flag_of(key)
            values[key] = parse_value(declarations[key], value, where)
    return values


def parse_file(declarations: Declarations, path: str | Path | None, *others: str) -> dict[str, Any]:
    """`others` are tables that the file may hold for someone else to read."""
    if path is None:
        return {}
    table = read_toml(path := Path(path))
    check_keys(table, [*declarations, *others], path)
    return {
        key: parse_value(declarations[key], value, f"{path}, {key}", path.parent)
        for key, value in table.items()
        if key not in others
    }


class Settings:
    """Each setting is an attribute, named by its key, in bits a second, bytes or nanoseconds."""

    def __init__(self, declarations: Declarations, given: dict[str, Any]) -> None:
        self.declarations = declarations
        self.given = given

    def __getattr__(self, key: str) -> Any:
        if key not in vars(self).get("declarations", ()):
            raise AttributeError(key)
        return self.given.get(key, self.declarations[key].default)

    def changed(self, **values: Any) -> Self:
        return type(self)(self.declarations, self.given | values)

    def build(self, owner: type[Built], **fields: Any) -> Built:
        """An instance of a class that declares settings. `fields` take precedence over them."""
        values = {s.field: getattr(self, key, None) for key, s in declared(owner).items()}
        return owner(**{name: v for name, v in values.items() if v is not None} | fields)

    def fabric(self, tors: int | None = None, **fields: Any) -> Fabric:
        if (tors := self.tors if tors is None else tors) is None:
            raise InputError("Give the number of ToRs, such as 32, or set `tors` in --config.")
        return self.build(Fabric, tors=tors, **fields)


def read_settings(
    declarations: Declarations, path: str | Path | None, flags: Mapping[str, object]
) -> Settings:
    given = parse_flags(declarations, flags)
    return Settings(declarations, parse_file(declarations, path) | given)
