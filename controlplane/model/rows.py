"""The two ways to fit a ToR's estimate, in bytes a period, into 16 bits an entry."""

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from controlplane.model.packing import expand, round_up


def pack(estimate: bytes | bytearray, fabric: Fabric, quantizer: str) -> bytes:
    """Little-endian codes for an estimate in int64s. Overload saturates and never wraps."""
    if quantizer == "paper":
        # Past any top code, and safe to multiply by k.
        bounded: NDArray[np.int64] = np.minimum(np.frombuffer(estimate, np.int64), 1 << 50)
        slots = bounded * (fabric.k - 1) // (fabric.k * fabric.cell_bytes)
        return np.minimum(slots, 0xFFFF).astype("<u2").tobytes()
    return round_up(estimate, len(estimate) // 8)


def unpack(
    packed: bytes, rows: int, columns: int, fabric: Fabric, quantizer: str
) -> NDArray[np.int64]:
    """The bytes a period that codes stand for. What follows `columns` codes in a row is skipped."""
    row_bytes = len(packed) // rows
    if quantizer == "paper":
        codes = np.ndarray((rows, columns), "<u2", packed, strides=(row_bytes, 2))
        return codes.astype(np.int64) * (fabric.k * fabric.cell_bytes // max(fabric.k - 1, 1))
    amounts = np.empty((rows, columns), np.int64)
    expand(packed, rows, columns, row_bytes, amounts)
    return amounts


def as_gathered(estimate: NDArray[np.int64], fabric: Fabric, quantizer: str) -> NDArray[np.int64]:
    """An estimate of any shape, as other ToRs would learn it."""
    packed = pack(estimate.astype(np.int64, copy=False).tobytes(), fabric, quantizer)
    return unpack(packed, 1, estimate.size, fabric, quantizer).reshape(estimate.shape)
