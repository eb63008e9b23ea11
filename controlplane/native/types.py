"""Types and primitives for a module that runs interpreted; types.pxd has the compiled ones.

A pointer is a memoryview here, so an index or a stored value out of range raises.
"""

from collections.abc import Callable
from math import ldexp
from typing import Any, TypeAlias, TypeVar

Void: TypeAlias = None
Vectorized: TypeAlias = None  # Void, compiled for several CPUs with all that it calls inlined
i16: TypeAlias = int
i32: TypeAlias = int
i64: TypeAlias = int
u32: TypeAlias = int
u64: TypeAlias = int
Bytes: TypeAlias = "memoryview[int]"
Shorts: TypeAlias = "memoryview[int]"
Ints: TypeAlias = "memoryview[int]"
Longs: TypeAlias = "memoryview[int]"
Words: TypeAlias = "memoryview[int]"
Doubles: TypeAlias = "memoryview[float]"

_Function = TypeVar("_Function")


def cfunc(function: _Function) -> _Function:
    """Cython's decorators do nothing here either, but these keep a function's type for mypy."""
    return function


nogil = cfunc


def exceptval(check: bool) -> Callable[[_Function], _Function]:
    return cfunc


def as_bytes(array: Any) -> Bytes:
    """Point into a C-contiguous array, which the caller must keep alive."""
    return memoryview(array).cast("B")


def as_shorts(array: Any) -> Shorts:
    return as_bytes(array).cast("h")


def as_ints(array: Any) -> Ints:
    return as_bytes(array).cast("i")


def as_longs(array: Any) -> Longs:
    return as_bytes(array).cast("q")


def as_words(array: Any) -> Words:
    return as_bytes(array).cast("Q")


def as_doubles(array: Any) -> Doubles:
    return as_bytes(array).cast("d")


def ints_from(items: Ints, start: int) -> Ints:
    return items[start:]


shorts_from = longs_from = words_from = ints_from


def doubles_from(items: Doubles, start: int) -> Doubles:
    return items[start:]


def lowest_bit(word: u64) -> int:
    return (word & -word).bit_length() - 1


def bit_length(word: u64) -> int:
    return word.bit_length()


def bit(index: int) -> u64:
    """The mask of `index` within its 64-bit word of a bit set."""
    return 1 << (index & 63)


def wide_product(left: u32, right: u32) -> u64:
    if (left | right) >> 32:
        raise OverflowError("compiled, this factor would be cut to 32 bits")
    return left * right


def power_of_two(exponent: int) -> float:
    return ldexp(1, exponent)


def whole_part(value: float) -> i64:
    return int(value)
