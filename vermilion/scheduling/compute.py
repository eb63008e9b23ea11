"""One schedule for a demand matrix."""

import functools
import operator
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controlplane.model.config import QUANTIZERS
from controlplane.model.errors import InputError, unknown
from controlplane.model.fabric import MAX_TORS, Fabric
from controlplane.model.rows import as_gathered
from controlplane.schedulers.build import COMPILED, SLOW_PATH_NOTICE, build_slots
from vermilion.scheduling import matrix_loops
from vermilion.scheduling.schedule import Schedule

_SATURATED_BYTES = 2.0**50  # more than either quantizer's top code

_fabric = functools.lru_cache(64)(Fabric)  # checks a fabric's limits once


def compute_schedule(
    demand: ArrayLike,
    switches: int = 4,
    k: int = 3,
    algorithm: str = "optimal",
    quantizer: str | None = None,
) -> Schedule:
    """The schedule for a square matrix of demand, [source, destination], in any unit.

    The diagonal is ignored. `algorithm` is "optimal", "paper", "rotor" or "greedy". With a
    `quantizer`, "round-up" or "paper", demand is in bytes a period and is cut to 16 bits as a ToR
    would cut it; the throughput is still that of the demand given. Bad input raises InputError.
    """
    if not COMPILED:
        _warn_once()
    given = _square(demand)
    n = len(given)
    fabric = _fabric(n, _whole_number("switches", switches), _whole_number("k", k))
    return schedule_for(given, fabric, algorithm, quantizer)


def schedule_for(
    demand: NDArray[Any], fabric: Fabric, algorithm: str, quantizer: str | None = None
) -> Schedule:
    """`compute_schedule` for a matrix of the fabric's size."""
    n = fabric.tors
    if demand.shape != (n, n):
        raise InputError(f"Demand has shape {demand.shape}, and the fabric has {n} ToRs.")
    given = _floats(demand)
    matrix = np.empty((n, n))
    whole = np.empty((n, n), np.int64)
    if not matrix_loops.take_demand(given, matrix, whole, n):
        row, column = np.argwhere(~np.isfinite(given) | (given < 0))[0]
        raise InputError(
            f"Demand must be finite and not negative, but entry [{row}, {column}] is "
            f"{given[row, column]:g}."
        )
    gathered = whole
    if quantizer is not None:
        if quantizer not in QUANTIZERS:
            raise unknown("quantizer", quantizer, QUANTIZERS)
        estimate = np.ceil(np.minimum(matrix, _SATURATED_BYTES)).astype(np.int64)
        gathered = as_gathered(estimate, fabric, quantizer)
    schedule = Schedule(build_slots(gathered, fabric, algorithm), matrix, fabric, algorithm)
    schedule._whole_demand = whole
    return schedule


@functools.cache
def _warn_once() -> None:
    warnings.warn(SLOW_PATH_NOTICE, RuntimeWarning, stacklevel=3)


def _whole_number(name: str, value: int) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None


def _square(demand: Any) -> NDArray[Any]:
    if type(demand) is not np.ndarray:
        demand = _array(demand)
    if demand.ndim != 2 or demand.shape[0] != demand.shape[1]:
        raise InputError(f"Demand must be a square matrix, but its shape is {demand.shape}.")
    matrix: NDArray[Any] = demand
    return matrix


def _array(demand: Any) -> NDArray[Any]:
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
        raise InputError("Demand must be a square matrix, but its rows differ in length.") from None


def _floats(matrix: NDArray[Any]) -> NDArray[np.float64]:
    if matrix.dtype.kind not in "fiubO":
        raise InputError(f"Demand must be real numbers, but entry [0, 0] is {matrix.item(0)!r}.")
    try:
        floats = np.ascontiguousarray(matrix, np.float64)
    except OverflowError:  # Python's integers have no limit
        raise InputError("Demand has an entry above 1.8e308; give it in a larger unit.") from None
    except (TypeError, ValueError):
        raise InputError("Demand must be real numbers, but some entries are not.") from None
    return floats if floats.flags.aligned else floats.copy()
