"""One schedule for a demand matrix."""

import numpy as np
from numpy.typing import ArrayLike

from controlplane.errors import InputError
from controlplane.fabric import Fabric
from controlplane.rows import dequantize, quantize
from controlplane.schedulers import build_slots
from vermilion.scheduling.schedule import Schedule


def compute_schedule(
    demand: ArrayLike,
    switches: int = 4,
    k: int = 3,
    algorithm: str = "optimal",
    quantizer: str | None = None,
) -> Schedule:
    """The schedule for a square matrix of demand, [source, destination], in any unit."""
    matrix = np.array(demand, float)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not np.all(matrix >= 0):
        raise InputError("Demand must be a square matrix of non-negative numbers.")
    fabric = Fabric(len(matrix), switches, k)
    np.fill_diagonal(matrix, 0)
    if quantizer is None:
        whole = np.ceil(np.ldexp(matrix, 50 - np.frexp(matrix.max())[1])).astype(np.int64)
    else:
        codes = quantize(np.ceil(np.minimum(matrix, 2**50)).astype(np.int64), fabric, quantizer)
        whole = dequantize(codes, fabric, quantizer)
    return Schedule(build_slots(whole, fabric, algorithm), matrix, fabric, algorithm)
