"""Traffic that has a name. In every pattern the busiest row or column sums to 1."""

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import MAX_TORS
from vermilion.text.units import parse_share
from vermilion.traffic.collectives import collective_bytes, is_collective
from vermilion.traffic.draws import derangement, generator
from vermilion.traffic.options import PATTERNS
from vermilion.traffic.poisson import rack_pairs

POISSON_PREFIX = "poisson:"  # followed by a file of flow sizes
_MODEL_GROUP = 4

Matrix = NDArray[np.float64]


def is_poisson(name: str) -> bool:
    return name.lower() == "websearch" or name.startswith(POISSON_PREFIX)


def is_pattern(name: str) -> bool:
    # A file such as skew-0.3.csv is no pattern.
    is_skew = name.lower().startswith("skew-") and not name[5:].strip("0123456789.%-")
    return name.lower() in PATTERNS or is_skew or is_poisson(name) or is_collective(name)


def pattern(name: str, tors: int, seed: int = 0) -> Matrix:
    """The matrix of a name that `is_pattern`. Poisson flows and collectives give their sum."""
    if not 2 <= tors <= MAX_TORS:
        raise InputError(f"A fabric has 2 to {MAX_TORS} ToRs, not {tors}.")
    if is_poisson(name):
        return _sending_to(rack_pairs(tors))
    if is_collective(name):
        return scaled(collective_bytes(name, tors))
    match name.lower():
        case "uniform":
            return _uniform(tors)
        case "ring":
            return _ring(tors)
        case "permutation":
            return _sending_to(derangement(generator(seed), tors))
        case "incast":
            matrix = np.zeros((tors, tors))
            matrix[1:, 0] = 1 / (tors - 1)
            return matrix
        case "ring-allreduce":
            return scaled(_ring(tors) + _ring(tors).T)
        case "hybrid":
            return _hybrid(tors)
    skew = parse_share(name[len("skew-") :], "skew")
    return skew * pattern("permutation", tors, seed) + (1 - skew) * _uniform(tors)


def scaled(matrix: Matrix, busiest: float = 1.0, capacities: Matrix | float = 1.0) -> Matrix:
    """`matrix` scaled so that its largest row or column sum is `busiest`, unless it is all zero.

    Each ToR's sums are taken relative to its entry in `capacities`.
    """
    if not matrix.any():
        return matrix
    matrix = matrix / matrix.max()  # so that no sum overflows
    largest = float((np.maximum(matrix.sum(axis=0), matrix.sum(axis=1)) / capacities).max())
    return np.asarray(matrix * (busiest / largest))


def _sending_to(destinations: NDArray[np.integer]) -> Matrix:
    matrix = np.zeros((len(destinations), len(destinations)))
    matrix[np.arange(len(destinations)), destinations] = 1
    return matrix


def _uniform(tors: int) -> Matrix:
    return (1 - np.eye(tors)) / (tors - 1)


def _ring(tors: int) -> Matrix:
    return _sending_to((np.arange(tors) + 1) % tors)


def _hybrid(tors: int) -> Matrix:
    """Half all-to-all within groups of neighbours, half a ring through each place in the groups."""
    size = _MODEL_GROUP if tors >= 2 * _MODEL_GROUP else 2
    matrix = np.zeros((tors, tors))
    for first in range(0, tors, size):
        members = min(size, tors - first)
        if members > 1:
            matrix[first : first + size, first : first + size] = _uniform(members)
    for place in range(size):
        members = len(range(place, tors, size))
        if members > 1:
            matrix[place::size, place::size] += _ring(members)
    return scaled(matrix)
