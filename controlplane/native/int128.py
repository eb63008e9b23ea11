"""128-bit integers for a module that runs interpreted; int128.pxd has the compiled ones.

A rate times a time passes 64 bits within a tenth of a second of fabric time.
"""

from typing import Any, TypeAlias

i128: TypeAlias = int
Int128s: TypeAlias = list[int]


def new_int128s(count: int) -> Any:
    """Zeros, for `as_int128s` to point into."""
    return [0] * count


def as_int128s(zeros: Any) -> Int128s:
    items: Int128s = zeros
    return items


def bytes_by(rate_bps: i128, time_ns: i128) -> i128:
    """What a steady rate brings from time 0. Neither is negative."""
    return rate_bps * time_ns // 8_000_000_000


def boxed(value: i128) -> int:
    """As a Python integer. Cython's own conversion from 128 bits goes byte by byte."""
    return value
