"""Rates, sizes and times, read as people type them and written as people read them."""

import math
import numbers
import re
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

from controlplane.model.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]{0,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d\d?)?)\s*(\D*)")
_LARGEST = 10**18
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BINARY = {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}

_RATES = {
    prefix + unit: scale
    for prefix, scale in _PREFIXES.items()
    for unit in ("", "bps", "b/s", "bit/s", "bits/s", "bit")
}
_SIZES = {
    prefix + unit: scale
    for prefix, scale in (_PREFIXES | _BINARY).items()
    for unit in ("", "b", "byte", "bytes")
}
_TIMES = {
    unit: scale
    for units, scale in (
        ("ns", 1),
        ("us µs μs", 10**3),
        ("ms", 10**6),
        ("s sec secs second seconds", 10**9),
        ("m min mins minute minutes", 60 * 10**9),
        ("h hour hours", 3600 * 10**9),
    )
    for unit in units.split()
}


def _split(value: object, what: str, example: str) -> tuple[Fraction, str]:
    match = None
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        match = _QUANTITY.fullmatch(str(value).strip())
    if match is None:
        raise InputError(f"Cannot read {value!r} as a {what}; write it like {example}.")
    number = Fraction(match[1].replace("_", ""))
    if number < 0:
        raise InputError(f"A {what} cannot be negative, but got {value!r}.")
    return number, match[2]


def _scale(number: Fraction, unit: str, units: dict[str, int], what: str, example: str) -> int:
    if unit.lower() not in units:
        problem = f"Unknown unit {unit!r} in a {what}" if unit else f"A {what} needs a unit"
        raise InputError(f"{problem}; write it like {example}.")
    result = round(number * units[unit.lower()])
    if result > _LARGEST:
        raise InputError(f"{float(number):g}{unit} is too large a {what}.")
    return result


def parse_rate(value: object) -> int:
    """Bits a second. A bare number is bits a second, and `GB/s` or `GBps` is bytes."""
    example = "40Gbps, 40G or 500Mbps"
    number, unit = _split(value, "rate", example)
    in_bytes = unit.endswith(("B/s", "Bps"))
    return _scale(number * (8 if in_bytes else 1), unit, _RATES, "rate", example)


def parse_size(value: object) -> int:
    """Bytes. A bare number is bytes."""
    example = "10MB or 1.5GiB"
    number, unit = _split(value, "size", example)
    if re.fullmatch(r"[MGT]i?b", unit):
        raise InputError(f"{value!r} could mean bits or bytes; for bytes write {unit[:-1]}B.")
    return _scale(number, unit, _SIZES, "size", example)


def parse_time(value: object) -> int:
    """Nanoseconds. Only zero may go without a unit."""
    example = "100ms, 5us or 10s"
    number, unit = _split(value, "time", example)
    return _scale(number, unit or ("" if number else "s"), _TIMES, "time", example)


def parse_share(value: object, what: str, most: float = 1.0) -> float:
    """A number from 0 to `most`, written like 0.05 or 5%."""
    number, unit = _split(value, what, "0.05 or 5%")
    share = float(number / 100 if unit == "%" else number)
    if unit not in ("", "%") or share > most:
        raise InputError(f"A {what} is a number from 0 to {most:g}, not {value!r}.")
    return share


def parse_count(value: object, least: int = 0, most: int = 10**12) -> int:
    number = value
    if isinstance(value, str) and len(value) < 30:
        with suppress(ValueError):
            number = int(value)
    if isinstance(value, float) and value.is_integer():
        number = int(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise InputError(f"Expected a whole number, not {value!r}.")
    if int(number) < least:
        raise InputError(f"Must be at least {least}, not {value}.")
    if int(number) > most:
        raise InputError(f"Must be at most {most:,}, not {value}.")
    return int(number)


def spell(value: int, unit: str) -> str:
    """A time in "ns", a rate in "bps" or a size in "B": exact, and as a user would type it."""
    if unit == "B" and value % 1000 and not value % 2**30:
        return f"{value >> 30}GiB"
    larger = ["us", "ms", "s"] if unit == "ns" else [prefix + unit for prefix in "kMGT"]
    number = Decimal(value)
    while number >= 1000 and larger:
        number, unit = number / 1000, larger.pop(0)
    return f"{number:f}{unit}"


def _format(value: float, units: tuple[str, ...]) -> str:
    if not math.isfinite(value):
        return str(value)
    for unit in units[:-1]:
        if abs(value) < 999.5:
            return f"{value:.3g} {unit}"
        value /= 1000
    return f"{value:.3g} {units[-1]}" if abs(value) < 999.5 else f"{value:,.0f} {units[-1]}"


def format_rate(bps: float) -> str:
    return _format(bps, ("bps", "kbps", "Mbps", "Gbps", "Tbps"))


def format_size(size_bytes: float) -> str:
    return _format(size_bytes, ("B", "kB", "MB", "GB", "TB"))


def format_time(ns: float) -> str:
    return _format(ns, ("ns", "µs", "ms", "s"))
