"""Matrix Market files.

They are read as a table, like other text, so that a bad cell is an error that names its place.
"""

import re

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from vermilion.traffic.formats.delimited import read_table
from vermilion.traffic.formats.fields import quote, read_count
from vermilion.traffic.formats.matrixfile import check_racks
from vermilion.traffic.formats.parsed import RackMatrix
from vermilion.traffic.formats.table import Table

_BANNER = re.compile(r"%MatrixMarket\b(.*)", re.IGNORECASE)
_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric"),
)
_TOP_CHARACTERS = 4096


def is_matrix_market(text: str) -> bool:
    return bool(_BANNER.search(text, 0, _TOP_CHARACTERS))


def read_matrix_market(text: str, name: str, decimal_mark: str | None) -> RackMatrix:
    banner = _BANNER.search(text, 0, _TOP_CHARACTERS)
    assert banner
    words = [*re.findall(r"[\w-]+", banner[1].lower()), "", "", "", ""][:4]
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise InputError(
                f"{name} is a Matrix Market file whose first line has {quote(word)} where traffic "
                f"has {' or '.join(known)}."
            )
    _, storage, field, symmetry = words
    table = read_table("\n" * text.count("\n", 0, banner.end()) + text[banner.end() :], name)
    table.decimal_mark = decimal_mark
    racks, entries = _sizes(table, storage == "coordinate", symmetry == "symmetric")
    rows = range(1, len(table))
    if entries != len(rows):
        raise table.error(0, 0, f"{entries:,} entries are announced, but {len(rows):,} follow")
    matrix = np.zeros((racks, racks))
    if storage == "array":  # column after column
        table.check_width(rows, 1)
        places = np.triu_indices(racks) if symmetry == "symmetric" else slice(None)
        values = table.numbers(rows, [0])[:, 0]
        matrix.T[places] = values if symmetry == "symmetric" else values.reshape(racks, racks)
    elif rows:
        _add_entries(matrix, table, rows, has_values=field != "pattern")
    if symmetry == "symmetric":
        below, above = np.tril(matrix, -1), np.triu(matrix, 1)
        if below.any() and above.any():
            raise InputError(f"{name} is marked symmetric, but lists both sides of the diagonal.")
        matrix += below.T + above.T
    return RackMatrix(matrix, None, table.notices, read_as=f"a {symmetry} Matrix Market matrix")


def _sizes(table: Table, has_count: bool, is_symmetric: bool) -> tuple[int, int]:
    """The numbers of racks and of entries."""
    sizes = [read_count(cell) for cell in table.cells(0)[: table.width(0)]]
    if len(sizes) != 2 + has_count or None in sizes or not sizes[0]:
        what = "rows, columns and entries" if has_count else "rows and columns"
        raise table.error(0, 0, f"expected the numbers of {what}")
    racks = sizes[0]
    if racks != sizes[1]:
        raise table.error(0, 1, f"the matrix is not square, with {racks:,} rows of {sizes[1]:,}")
    check_racks(racks, table.name)
    if has_count:
        return racks, sizes[2] or 0
    return racks, racks * (racks + 1) // 2 if is_symmetric else racks * racks


def _add_entries(matrix: NDArray[np.float64], table: Table, rows: range, has_values: bool) -> None:
    table.check_width(rows, 2 + has_values)
    values = table.numbers(rows, range(2 + has_values))
    places = []
    for column in (0, 1):
        index = table.whole_numbers(values[:, column], rows, column, "an index", len(matrix))
        if not index.all():
            raise table.error(rows[int(index.argmin())], column, "indices count from 1")
        places.append(index - 1)
    with np.errstate(over="ignore"):
        np.add.at(matrix, (places[0], places[1]), values[:, 2] if has_values else 1)
