"""Matrices that come as arrays."""

import numpy as np
from numpy.typing import ArrayLike

from controlplane.errors import InputError
from vermilion.traffic.contents import RackMatrix


def matrix_from_array(array: ArrayLike, name: str) -> RackMatrix:
    try:
        values = np.array(array, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a square matrix of numbers.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise InputError(f"{name} is not a square matrix.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} has a negative or non-finite entry.")
    return RackMatrix(values)
