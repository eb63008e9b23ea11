"""Flags over a TOML file over the defaults. docs/configuration.md describes each key."""

import numbers
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from controlplane.config import DEFAULT_ESTIMATOR, DEFAULT_EWMA_WEIGHT, ESTIMATORS, PACES, Config
from controlplane.errors import InputError, unknown
from controlplane.fabric import Fabric
from controlplane.rows import QUANTIZERS
from controlplane.schedulers import ALGORITHMS
from vermilion.tomlfile import check_keys, read_toml
from vermilion.traffic import ReadOptions
from vermilion.units import parse_rate, parse_share, parse_size, parse_time

_FABRIC = Fabric(2)
_CONFIG = Config(fabric=_FABRIC)
_READING = ReadOptions()
_LONGEST_RUN_NS = 10**18


@dataclass(frozen=True)
class Settings:
    """Each field is named as its key is, and holds bits a second, bytes or nanoseconds."""

    tors: int | None = None
    switches: int = _FABRIC.switches
    k: int = _FABRIC.k
    link_rate: int = _FABRIC.link_bps
    send_time: int = _FABRIC.send_ns
    reconfigure_time: int = _FABRIC.reconfigure_ns
    algorithm: str = _CONFIG.algorithm
    quantizer: str | None = None
    estimator: str = DEFAULT_ESTIMATOR
    ewma_weight: float = DEFAULT_EWMA_WEIGHT
    queue_size: int = _CONFIG.queue_bytes
    period: int | None = None
    pace: str = _CONFIG.pace
    compute_delay_periods: float = _CONFIG.compute_delay_periods
    fallback_periods: int = _CONFIG.fallback_periods
    log_cap: int = _CONFIG.log_cap_bytes
    traffic: Any = None  # a name, a file, or from Python a matrix
    load: float | None = None
    window: int = _READING.window_ns
    hold: int = 10
    hosts_per_rack: int = _READING.hosts_per_rack
    input_format: str | None = None
    scenario: Path | None = None
    periods: int | None = None
    duration: int | None = None
    seed: int = _CONFIG.seed

    def fabric(self, tors: int | None = None) -> Fabric:
        tors = self.tors if tors is None else tors
        if tors is None:
            raise InputError("Give the number of ToRs, such as 32, or set `tors` in --config.")
        return Fabric(
            tors, self.switches, self.k, self.link_rate, self.send_time, self.reconfigure_time
        )

    def read_options(self) -> ReadOptions:
        return ReadOptions(
            input_format=self.input_format,
            hosts_per_rack=self.hosts_per_rack,
            window_ns=self.window,
        )

    def config(self, default_period_ns: int) -> Config:
        """What the agents of a new run are given."""
        period_ns = self.period or default_period_ns
        limits = [self.periods, self.duration and -(-self.duration // period_ns)]
        periods = min((limit for limit in limits if limit), default=None)
        if periods and periods * period_ns > _LONGEST_RUN_NS:
            raise InputError(f"{periods:,} periods is too long a run; leave it out to run on.")
        if self.quantizer == "paper" and self.k == 1:
            raise InputError("The paper's quantizer rounds every demand to zero when k is 1.")
        return Config(
            fabric=self.fabric(),
            wall_period_ns=period_ns,
            algorithm=self.algorithm,
            quantizer=self.quantizer or _CONFIG.quantizer,
            pace=self.pace,
            estimator=self.estimator,
            ewma_weight=self.ewma_weight,
            queue_bytes=self.queue_size,
            compute_delay_periods=self.compute_delay_periods,
            fallback_periods=self.fallback_periods,
            log_cap_bytes=self.log_cap,
            periods=periods,
            seed=self.seed,
            run_id=secrets.randbits(31),
        )


Parser = Callable[[Any], Any]


def whole(value: object, least: int = 0, most: int = 10**12) -> int:
    number = value
    if isinstance(value, str) and value.strip().lstrip("+-").isdecimal() and len(value) < 30:
        number = int(value) if value.count("-") + value.count("+") < 2 else value
    if isinstance(value, float) and value.is_integer():
        number = int(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise InputError(f"Expected a whole number, not {value!r}.")
    if int(number) < least:
        raise InputError(f"Must be at least {least}, not {value}.")
    if int(number) > most:
        raise InputError(f"Must be at most {most:,}, not {value}.")
    return int(number)


def _one_of(what: str, names: Sequence[str]) -> Parser:
    def parse(value: object) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise unknown(what, value, names)
        return name

    return parse


def _between(parse: Parser, least: str, most: str) -> Parser:
    def bounded(value: object) -> Any:
        if not parse(least) <= parse(value) <= parse(most):
            raise InputError(f"Must be from {least} to {most}, not {value}.")
        return parse(value)

    return bounded


def _source(value: object) -> object:
    if isinstance(value, numbers.Number | dict):
        raise InputError(f"Expected a pattern's name or a file, not {value!r}.")
    return value


def _path(value: object) -> Path:
    if not isinstance(value, str | Path):
        raise InputError(f"Expected a file's name, not {value!r}.")
    return Path(value)


PARSERS: dict[str, Parser] = {
    "tors": lambda value: whole(value, least=2),
    "switches": lambda value: whole(value, least=1),
    "k": lambda value: whole(value, least=1),
    "link_rate": _between(parse_rate, "1Mbps", "100Tbps"),
    "send_time": _between(parse_time, "1ns", "1s"),
    "reconfigure_time": _between(parse_time, "0ns", "1s"),
    "algorithm": _one_of("algorithm", ALGORITHMS),
    "quantizer": _one_of("quantizer", QUANTIZERS),
    "estimator": _one_of("estimator", ESTIMATORS),
    "ewma_weight": _between(lambda value: parse_share(value, "weight"), "0.001", "1"),
    "queue_size": _between(parse_size, "1B", "1000TB"),
    "period": _between(parse_time, "1ms", "10min"),
    "pace": _one_of("pace", PACES),
    "compute_delay_periods": lambda value: parse_share(value, "number of periods", 1000),
    "fallback_periods": lambda value: whole(value, least=1),
    "log_cap": _between(parse_size, "10kB", "1000TB"),
    "traffic": _source,
    "load": lambda value: parse_share(value, "load", 100),
    "window": _between(parse_time, "1ns", "10000h"),
    "hold": lambda value: whole(value, least=1),
    "hosts_per_rack": lambda value: whole(value, least=1),
    "input_format": lambda value: ReadOptions(str(value).strip().lower()).input_format,
    "scenario": _path,
    "periods": lambda value: whole(value, least=1),
    "duration": _between(parse_time, "1ms", "10000h"),
    "seed": lambda value: whole(value, most=2**63 - 1),
}
assert list(PARSERS) == [field.name for field in fields(Settings)]


def parse_value(key: str, value: object, where: str, folder: Path | None = None) -> Any:
    """A file named inside another file is looked for beside it first."""
    try:
        parsed = PARSERS[key](value)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    names_file = key in ("traffic", "scenario") and isinstance(parsed, str | Path)
    if folder and names_file and (folder / parsed).is_file():
        return folder / parsed
    return parsed


def load_settings(config_path: str | Path | None = None, **flags: object) -> Settings:
    """A flag that is None was not given."""
    for key in flags:
        if key not in PARSERS:
            raise unknown("option", key, PARSERS)
    given = {
        key: parse_value(key, value, "Number of ToRs" if key == "tors" else _flag(key))
        for key, value in flags.items()
        if value is not None
    }
    saved = {}
    if config_path is not None:
        path = Path(config_path)
        table = read_toml(path)
        check_keys(table, [*PARSERS, "network"], path)
        table.pop("network", None)  # which vermilion.hosts reads
        saved = {key: parse_value(key, table[key], f"{path}, {key}", path.parent) for key in table}
    if given.keys() & {"periods", "duration"}:  # either flag overrides both keys
        saved |= {"periods": None, "duration": None}
    return Settings(**saved | given)


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
