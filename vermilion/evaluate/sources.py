"""The flags of an evaluation, laid over its TOML file. A key is its flag's name."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from controlplane.errors import InputError
from controlplane.fabric import Fabric
from vermilion.settings import PARSERS, Settings
from vermilion.tomlfile import check_keys, read_toml
from vermilion.traffic.patterns import POISSON_PREFIX, is_pattern

Value = TypeVar("Value")
Default = TypeVar("Default")

_USUAL = Settings()


class StudySettings:
    def __init__(self, flags: Mapping[str, object], config: Path | None = None) -> None:
        """`flags` has every key that the command takes, with None for those not given."""
        self._config = config
        self._flags = {key: value for key, value in flags.items() if value is not None}
        self._file = read_toml(config) if config else {}
        check_keys(self._file, flags, config)

    def has(self, key: str) -> bool:
        return key in self._flags or key in self._file

    def get(self, key: str, parse: Callable[[Any], Value], default: Default) -> Value | Default:
        if not self.has(key):
            return default
        try:
            return parse(self._flags.get(key, self._file.get(key)))
        except InputError as error:
            flag = "Number of ToRs" if key == "tors" else "--" + key.replace("_", "-")
            where = flag if key in self._flags else f"{self._config}, {key}"
            raise InputError(f"{where}: {error}") from None

    def shared(self, key: str, default: Any = None) -> Any:
        """A setting that `launch` has too, read as it reads it and with the same default."""
        return self.get(key, PARSERS[key], getattr(_USUAL, key) if default is None else default)

    def sources(self, key: str, default: Iterable[str] = ()) -> list[str]:
        """Patterns and files. A file that the TOML file names is looked for beside it."""
        value = self._flags.get(key, self._file.get(key, list(default)))
        names = [str(name) for name in (value if isinstance(value, list) else [value])]
        if key in self._flags:
            names = [part for name in names for part in _split_patterns(name)]
        elif self._config:
            names = [_beside(self._config, name) for name in names]
        return list(dict.fromkeys(names))

    def input_files(self) -> list[str]:
        sources = self.sources("traffic") + self.sources("flow_sizes")
        return [source.removeprefix(POISSON_PREFIX) for source in sources]

    def fabric(self, tors: int, k: int) -> Fabric:
        speeds = map(self.shared, ("link_rate", "send_time", "reconfigure_time"))
        return Fabric(tors, self.shared("switches"), k, *speeds)


def _split_patterns(name: str) -> list[str]:
    """`ring,uniform` is two patterns, but a file may have a comma in its name."""
    parts = [part.strip() for part in name.split(",")]
    return parts if all(map(is_pattern, parts)) and POISSON_PREFIX not in name else [name]


def _beside(config: Path, name: str) -> str:
    if name.startswith(POISSON_PREFIX):
        return POISSON_PREFIX + _beside(config, name.removeprefix(POISSON_PREFIX))
    if is_pattern(name) or name == "-":
        return name
    return str(config.absolute().parent / Path(name).expanduser())
