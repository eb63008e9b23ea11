"""Fitting a file's racks to a fabric's ToRs, and saying what that changed."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from vermilion.traffic.formats.parsed import Coflow, ListedCoflow


def fit_notices(name: str, racks: int, tors: int) -> list[str]:
    if racks > tors:
        return [f"{name} has {racks} racks, so rack r is folded onto ToR r mod {tors}."]
    if racks < tors:
        idle = f"ToR {racks} has" if racks == tors - 1 else f"ToRs {racks} to {tors - 1} have"
        return [f"{name} has {racks} rack{'s' * (racks != 1)}, so {idle} no traffic."]
    return []


def local_notices(name: str, local: float, total: float) -> list[str]:
    if not local:
        return []
    share = f"{local / total:.1%}" if local / total >= 0.001 else "under 0.1%"
    return [f"Traffic from a ToR to itself (the diagonal) is ignored: {share} of {name}."]


def fold(matrix: NDArray[np.float64], tors: int) -> NDArray[np.float64]:
    """A copy with `tors` rows and columns: further racks wrap around, and missing ones are idle."""
    racks = len(matrix)
    if racks == tors:
        return matrix.copy()
    rounds = -(-racks // tors)
    padded = np.pad(matrix, (0, rounds * tors - racks))
    return np.asarray(padded.reshape(rounds, tors, rounds, tors).sum(axis=(0, 2)))


def coflow_bytes(coflows: Iterable[Coflow | ListedCoflow], tors: int) -> NDArray[np.float64]:
    """Bytes between ToRs."""
    matrix = np.zeros((tors, tors))
    for coflow in coflows:
        if isinstance(coflow, ListedCoflow):
            ends = coflow.sources % tors, coflow.destinations % tors
            np.add.at(matrix, ends, coflow.received_bytes)
            continue
        mappers = np.bincount(coflow.mappers % tors)
        received = np.bincount(coflow.reducers % tors, weights=coflow.received_bytes)
        sources, destinations = np.flatnonzero(mappers), np.flatnonzero(received)
        shares = mappers[sources] / len(coflow.mappers)
        matrix[np.ix_(sources, destinations)] += np.outer(shares, received[destinations])
    return matrix


def drop_diagonal(name: str, matrix: NDArray[np.float64]) -> list[str]:
    """Zero the diagonal in place, and say so if anything was on it."""
    if not matrix.diagonal().any():
        return []
    shares = matrix / matrix.max()  # so that no sum overflows
    np.fill_diagonal(matrix, 0)
    return local_notices(name, float(shares.trace()) or 1e-300, float(shares.sum()))
