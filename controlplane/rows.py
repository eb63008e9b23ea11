"""The two ways to fit a ToR's estimate, in bytes a period, into 16 bits an entry."""

import numpy as np
from numpy.typing import NDArray

from controlplane.fabric import Fabric

QUANTIZERS = ("round-up", "paper")

_MANTISSA_BITS = 11


def _levels() -> NDArray[np.int64]:
    """What each code stands for: a 5-bit exponent and an 11-bit mantissa, exact below 4096.

    A linear scale cannot serve both 0.1% and 400% load; this one errs by under 0.05% at any.
    """
    codes: NDArray[np.int64] = np.arange(1 << 16, dtype=np.int64)
    shift: NDArray[np.int64] = np.maximum((codes >> _MANTISSA_BITS) - 1, 0)
    return (codes - (shift << _MANTISSA_BITS)) << shift


_LEVELS = _levels()
_BELOW_TOP = _LEVELS[:-1]  # a search of these saturates at the top code


def quantize(estimate: NDArray[np.int64], fabric: Fabric, quantizer: str) -> NDArray[np.uint16]:
    """Codes for an estimate of any shape. Overload saturates and never wraps."""
    if quantizer == "paper":
        # Past any top code, and safe to multiply by k.
        bounded: NDArray[np.int64] = np.minimum(estimate, 1 << 50)
        slots = bounded * (fabric.k - 1) // (fabric.k * fabric.cell_bytes)
        return np.minimum(slots, 0xFFFF).astype(np.uint16)
    return _BELOW_TOP.searchsorted(estimate).astype(np.uint16)


def dequantize(codes: NDArray[np.uint16], fabric: Fabric, quantizer: str) -> NDArray[np.int64]:
    """The bytes a period that codes stand for."""
    if quantizer == "paper":
        return codes.astype(np.int64) * (fabric.k * fabric.cell_bytes // max(fabric.k - 1, 1))
    return _LEVELS.take(codes)
