"""Matrices that come as NumPy arrays, in memory or in a .npy file."""

import io
import math
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from controlplane.model.errors import InputError
from vermilion.traffic.formats.matrixfile import check_racks
from vermilion.traffic.formats.parsed import RackMatrix

NPY_MAGIC = b"\x93NUMPY"


def _check_form(shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
    if dtype.hasobject:
        raise InputError(f"{name} holds Python objects, which are never unpickled; use numbers.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype.name}, not real numbers.")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name} is not a square matrix: its shape is {shape}.")
    if shape[0] < 1:
        raise InputError(f"{name} is empty.")
    check_racks(shape[0], name)


def matrix_from_array(array: ArrayLike, name: str) -> RackMatrix:
    if hasattr(array, "columns") and hasattr(array, "index"):
        array = _columns_in_row_order(array)
    try:
        given = np.asarray(array)
    except ValueError:
        raise InputError(f"{name} is not a square matrix: its rows differ in length.") from None
    if given.dtype.hasobject:
        raise InputError(f"{name} is not a square matrix of numbers.")
    _check_form(given.shape, given.dtype, name)
    with np.errstate(over="ignore"):
        values = given.astype(np.float64)
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        row, column = divmod(int(valid.argmin()), len(values))
        value = values[row, column]
        problem = "is negative" if math.isfinite(value) else "is not a finite number"
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1} (index [{row}, {column}]): "
            f"{value:g} {problem}."
        )
    return RackMatrix(values)


def _columns_in_row_order(frame: Any) -> Any:
    """A data frame's columns are matched to its rows by label, as a file's are."""
    return frame[list(frame.index)] if set(frame.index) == set(frame.columns) else frame


def read_npy(data: bytes, name: str) -> RackMatrix:
    """The header is checked first, so that a false one allocates nothing."""
    stream = io.BytesIO(data)
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except Exception:  # NumPy lets the errors of Python's own parser through
        raise InputError(f"{name} is a .npy file with a damaged header.") from None
    _check_form(shape, dtype, name)
    extra_bytes = len(data) - stream.tell() - math.prod(shape) * dtype.itemsize
    if extra_bytes:
        problem = "is cut short" if extra_bytes < 0 else "holds more than one array"
        raise InputError(f"{name} is a .npy file that {problem}.")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
    return matrix_from_array(np.ascontiguousarray(array.T) if by_column else array, name)
