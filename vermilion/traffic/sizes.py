"""Distributions of flow sizes."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from vermilion.traffic.draws import uniform


@dataclass(frozen=True)
class FlowSizes:
    """A cumulative distribution, linear between its points."""

    sizes_bytes: tuple[float, ...]
    shares: tuple[float, ...]
    """The share of flows no larger than each size. It rises from 0 to 1."""
    notices: tuple[str, ...] = field(default=(), compare=False)
    """For the user, if it comes from a file. The first says how that was read."""

    @property
    def mean_bytes(self) -> float:
        sizes = np.array(self.sizes_bytes)
        return float(np.diff(self.shares) @ (sizes[1:] + sizes[:-1]) / 2)

    def sample(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        """Sizes in whole bytes, at least one each."""
        sizes = np.interp(uniform(rng, count), self.shares, self.sizes_bytes)
        return np.maximum(np.rint(sizes), 1).astype(np.int64)


# The web-search workload of the DCTCP paper (Alizadeh and others, SIGCOMM 2010), as tabulated by
# HPCC (github.com/alibaba-edu/High-Precision-Congestion-Control).
WEB_SEARCH = FlowSizes(
    sizes_bytes=(0, 1e4, 2e4, 3e4, 5e4, 8e4, 2e5, 1e6, 2e6, 5e6, 1e7, 3e7),
    shares=(0, 0.15, 0.2, 0.3, 0.4, 0.53, 0.6, 0.7, 0.8, 0.9, 0.97, 1),
)
