"""What a traffic file can hold, before it is fitted to a fabric."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from vermilion.traffic.triggers import Triggers


@dataclass
class RackMatrix:
    """Demand between racks, finite and not negative. The diagonal is as the file had it."""

    values: NDArray[np.float64]
    labels: list[str] | None = None
    notices: list[str] = field(default_factory=list)
    kind: str = "matrix"


@dataclass
class Coflow:
    arrival_ns: int
    mappers: NDArray[np.int64]
    reducers: NDArray[np.int64]
    reducer_bytes: NDArray[np.float64]


@dataclass
class CoflowTrace:
    racks: int
    coflows: list[Coflow]
    notices: list[str] = field(default_factory=list)
    kind: str = "coflow trace"


@dataclass
class HostFlows:
    flows: NDArray[np.int64]
    """Rows of start_ns, source host, destination host and bytes, in the file's order."""
    notices: list[str] = field(default_factory=list)
    kind: str = "flow list"
    triggers: Triggers | None = None
    """None unless some flow waits for others."""
    hosts: int = 0
    """The number of hosts, idle ones included, where the file states it."""


ParsedTraffic = RackMatrix | CoflowTrace | HostFlows
