"""Birkhoff–von Neumann decomposition: a demand as a sum of matchings of unequal length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

_DIGITS = 12  # a power of ten keeps whole numbers and decimals exact, so they leave no crumbs


@dataclass(frozen=True, eq=False)
class Decomposition:
    matchings: NDArray[np.int64]
    """[matching, source] -> destination. A ToR matched with itself is idle."""
    shares: NDArray[np.float64]
    """Each matching's share of the time. They add up to 1."""

    def capacity(self) -> NDArray[np.float64]:
        """The share of the time that each pair is connected."""
        tors = self.matchings.shape[1]
        total = np.zeros((tors, tors))
        for matching, share in zip(self.matchings, self.shares, strict=True):
            total[np.arange(tors), matching] += share
        return total


def decompose(demand: NDArray[np.float64]) -> Decomposition:
    """Take the matching that can run longest, again and again, which keeps their number low."""
    left = _padded(_whole(demand))
    sources = np.arange(len(left))
    matchings, lengths = [], []
    while left.any():
        matching = _widest_matching(left)
        length = left[sources, matching].min()
        left[sources, matching] -= length
        matchings.append(matching)
        lengths.append(length)
    return Decomposition(np.array(matchings, dtype=np.int64), np.array(lengths) / sum(lengths))


def _whole(demand: NDArray[np.float64]) -> NDArray[np.int64]:
    exponent = np.log10(demand.max())
    top = 10 ** (_DIGITS + exponent - np.floor(exponent))
    # Rounded up so that every pair is served, but not for the error of the scaling itself.
    return np.asarray(np.ceil(demand / demand.max() * top * (1 - 2e-14)), dtype=np.int64)


def _padded(matrix: NDArray[np.int64]) -> NDArray[np.int64]:
    """Raise entries until all sums are equal, first those in use, as they need no new matching."""
    rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
    total = max(rows.max(), columns.max())
    row_room, column_room = total - rows, total - columns
    for entry in np.argsort(-matrix, axis=None, kind="stable").tolist():
        row, column = divmod(entry, len(matrix))
        extra = min(row_room[row], column_room[column])
        matrix[row, column] += extra
        row_room[row] -= extra
        column_room[column] -= extra
    return matrix


def _widest_matching(matrix: NDArray[np.int64]) -> NDArray[np.int32]:
    """A perfect matching whose smallest entry is largest. Equal sums promise that there is one."""
    levels = np.unique(matrix[matrix > 0])
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if _matching(matrix >= levels[middle]).min() >= 0:
            low = middle
        else:
            high = middle - 1
    return _matching(matrix >= levels[low])


def _matching(edges: NDArray[np.bool_]) -> NDArray[np.int32]:
    return np.asarray(maximum_bipartite_matching(csr_array(edges), perm_type="column"))
