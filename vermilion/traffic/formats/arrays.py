"""Matrices, and series of them, that come as NumPy arrays: in memory or in a .npy file."""

import io
import math
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from controlplane.model.errors import InputError
from vermilion.traffic.formats.matrixfile import check_racks
from vermilion.traffic.formats.parsed import MatrixSeries, RackMatrix
from vermilion.traffic.formats.series import is_series, racks_in_row
from vermilion.traffic.formats.source import normalized
from vermilion.traffic.options import MAX_WINDOW_ENTRIES

NPY_MAGIC = b"\x93NUMPY"

Shape = tuple[int, ...]


def is_traffic_shape(shape: Shape) -> bool:
    """Whether it is a matrix's, or a series' with each matrix in a row or on two axes."""
    if len(shape) == 3:
        return shape[1] in (shape[0], shape[2])
    return len(shape) == 2 and (shape[0] == shape[1] or racks_in_row(shape[1]) is not None)


def _not_square(shape: Shape, name: str) -> InputError:
    hint = "; give --input-format series if each row is a matrix" * is_traffic_shape(shape)
    return InputError(f"{name} is not a square matrix: its shape is {shape}{hint}.")


def check_shape(shape: Shape, name: str) -> None:
    """Refuse what cannot be traffic, or is too large, before any value is read."""
    if min(shape, default=1) < 1:
        raise InputError(f"{name} is empty.")
    if not is_traffic_shape(shape):
        raise _not_square(shape, name)
    check_racks(shape[1] if len(shape) == 3 or shape[0] == shape[1] else math.isqrt(shape[1]), name)
    if math.prod(shape) > MAX_WINDOW_ENTRIES:
        raise InputError(f"{name} has more than the limit of {MAX_WINDOW_ENTRIES:,} values.")


def check_type(dtype: np.dtype[Any], name: str) -> None:
    if dtype.hasobject:
        raise InputError(f"{name} holds Python objects, which are never unpickled; use numbers.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype.name}, not real numbers.")


def matrix_from_array(array: ArrayLike, name: str) -> RackMatrix:
    """A matrix that was given from Python."""
    if hasattr(array, "columns") and hasattr(array, "index"):
        array = _columns_in_row_order(array)
    try:
        given = np.asarray(array)
    except ValueError:
        raise InputError(f"{name} is not a square matrix: its rows differ in length.") from None
    if given.dtype.hasobject:
        raise InputError(f"{name} is not a square matrix of numbers.")
    check_type(given.dtype, name)
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        raise InputError(f"{name} is not a square matrix: its shape is {given.shape}.")
    check_shape(given.shape, name)
    return RackMatrix(_checked_values(given, name))


def _columns_in_row_order(frame: Any) -> Any:
    """A data frame's columns are matched to its rows by label, as a file's are."""
    rows, columns = (
        {normalized(label) if isinstance(label, str) else label: label for label in labels}
        for labels in (frame.index, frame.columns)
    )
    return frame[[columns[label] for label in rows]] if rows.keys() == columns.keys() else frame


def _checked_values(given: NDArray[Any], name: str) -> NDArray[np.float64]:
    with np.errstate(over="ignore", invalid="ignore"):
        values = given.astype(np.float64, order="C")
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        index = [int(at) for at in np.unravel_index(valid.argmin(), values.shape)]
        value = values[tuple(index)]
        problem = "is negative" if math.isfinite(value) else "is not a finite number"
        place = f"index {index}"
        if len(index) == 2:
            place = f"row {index[0] + 1}, column {index[1] + 1} ({place})"
        raise InputError(f"{name}, {place}: {value:g} {problem}.")
    return values


def traffic_from_array(
    array: NDArray[Any], name: str, layout: str | None, time_is_last: bool = False
) -> RackMatrix | MatrixSeries:
    """A file's array, whose shape has been checked. `time_is_last` settles a cube."""
    check_type(array.dtype, name)
    values, (rows, width) = _checked_values(array, name), array.shape[:2]
    notices: list[str] = []
    if values.ndim == 3:
        if layout == "matrix":
            raise InputError(f"{name} is not one matrix: its shape is {array.shape}.")
        if rows == width == array.shape[2]:
            axis = "last" if time_is_last else "first"
            notices.append(f"The {axis} axis of {name} is read as time.")
        if rows == width and (time_is_last or width != array.shape[2]):
            values = np.ascontiguousarray(np.moveaxis(values, 2, 0))
        return MatrixSeries(values, notices)
    racks = racks_in_row(width)
    if layout == "series" and racks is None:
        raise InputError(
            f"A row of a series has n times n values, and those of {name} have {width}."
        )
    if not layout and is_series(rows, width, lambda row: list(values[row] == 0), name, notices):
        layout = "series"
    if racks and layout == "series":
        return MatrixSeries(values.reshape(rows, racks, racks), notices)
    if rows != width:
        raise _not_square(array.shape, name)
    return RackMatrix(values, None, notices)


def read_npy_header(stream: IO[bytes], name: str) -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether the values go column by column, and their type."""
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        return read_header(stream)
    except Exception:  # NumPy lets the errors of Python's own parser through
        raise InputError(f"{name} is a .npy file with a damaged header.") from None


def read_npy(data: bytes, name: str, layout: str | None) -> RackMatrix | MatrixSeries:
    """The header is checked first, so that a false one allocates nothing."""
    stream = io.BytesIO(data)
    shape, by_column, dtype = read_npy_header(stream, name)
    check_type(dtype, name)
    check_shape(shape, name)
    extra_bytes = len(data) - stream.tell() - math.prod(shape) * dtype.itemsize
    if extra_bytes:
        problem = "is cut short" if extra_bytes < 0 else "holds more than one array"
        raise InputError(f"{name} is a .npy file that {problem}.")
    array = np.frombuffer(data, dtype, offset=stream.tell())
    return traffic_from_array(array.reshape(shape, order="F" if by_column else "C"), name, layout)
