"""Seeded random numbers that outlast NumPy releases.

NumPy keeps PCG64's raw stream fixed, but may change what `Generator`'s methods make of it.
"""

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError


def generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"A seed cannot be negative, but got {seed}.")
    return np.random.Generator(np.random.PCG64(seed))


def uniform(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    """Draws from [0, 1)."""
    return (rng.bit_generator.random_raw(count) >> np.uint64(11)).astype(np.float64) / 2.0**53


def derangement(rng: np.random.Generator, count: int) -> NDArray[np.intp]:
    """A permutation of two or more items that leaves none in place, each one as likely."""
    while True:
        order = np.argsort(uniform(rng, count), kind="stable")
        if (order != np.arange(count)).all():
            return order
