"""The numbers and matrices that users pass from Python, checked."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import MAX_TORS


def whole_number(name: str, value: int) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None


def square(demand: Any, what: str = "Demand") -> NDArray[Any]:
    if type(demand) is not np.ndarray:
        demand = _array(demand, what)
    if demand.ndim != 2 or demand.shape[0] != demand.shape[1]:
        raise InputError(f"{what} must be a square matrix, but its shape is {demand.shape}.")
    matrix: NDArray[Any] = demand
    return matrix


def _array(demand: Any, what: str) -> NDArray[Any]:
    sizes = (len(demand),) if isinstance(demand, list | tuple) else getattr(demand, "shape", ())
    if len(sizes) <= 2 and max(sizes, default=0) > MAX_TORS:  # before making a dense copy
        raise InputError(f"A fabric has 2 to {MAX_TORS} ToRs, not {max(sizes)}.")
    if hasattr(demand, "toarray"):  # SciPy's sparse matrices
        demand = demand.toarray()
    elif hasattr(demand, "filled"):  # a masked entry is no demand, whatever lies under the mask
        demand = demand.filled(0)
    try:
        return np.asarray(demand)
    except ValueError:
        raise InputError(
            f"{what} must be a square matrix, but its rows differ in length."
        ) from None


def floats(matrix: NDArray[Any]) -> NDArray[np.float64]:
    if matrix.dtype.kind not in "fiubO":
        raise InputError(f"Demand must be real numbers, but entry [0, 0] is {matrix.item(0)!r}.")
    try:
        floats = np.ascontiguousarray(matrix, np.float64)
    except OverflowError:  # Python's integers have no limit
        raise InputError("Demand has an entry above 1.8e308; give it in a larger unit.") from None
    except (TypeError, ValueError):
        raise InputError("Demand must be real numbers, but some entries are not.") from None
    return floats if floats.flags.aligned else floats.copy()
