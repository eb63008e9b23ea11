"""One switch's part of a schedule."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from controlplane.protocol.cell_sums import are_matchings
from controlplane.protocol.computation import plain_rotor
from controlplane.protocol.messages import Route, checksum_of
from controlplane.schedulers.build import digest_of

Circuits = list[Route]  # by source


class LocalSchedule(NamedTuple):
    epoch: int | None  # None is the plain rotor
    digest: str
    circuits: Circuits


def rotor(fabric: Fabric, switch: int) -> LocalSchedule:
    slots = plain_rotor(fabric)
    return LocalSchedule(None, digest_of(slots), _by_source(slots[:, switch].T))


def round_robin_only(fabric: Fabric, switch: int) -> LocalSchedule:
    """For a switch that has announced nothing yet: an earlier life's promises are unknown to it."""
    routes = np.full((fabric.tors, fabric.slots), -1, np.int16)
    slots, destinations = _round_robin(fabric, switch)
    routes[:, slots] = destinations
    circuits = _by_source(routes)
    return LocalSchedule(None, "", circuits)


def unpack(matchings: bytes, fabric: Fabric, switch: int) -> Circuits | None:
    """The circuits, if each slot is a matching and the round-robin phase is intact."""
    tors = fabric.tors
    if len(matchings) != 2 * fabric.slots * tors:
        return None
    routes = np.frombuffer(matchings, "<i2").reshape(tors, fabric.slots).astype(np.int16)
    slots, destinations = _round_robin(fabric, switch)
    sound = are_matchings(routes, tors, fabric.slots) and (routes[:, slots] == destinations).all()
    return _by_source(routes) if sound else None


def checksum_of_circuits(circuits: Circuits) -> str:
    """As a ToR logs it for the matchings that it computed."""
    routes = np.frombuffer(b"".join(circuits), np.int16).astype("<i2", copy=False)
    return checksum_of(routes.tobytes())[:4].hex()


@lru_cache(64)
def _round_robin(fabric: Fabric, switch: int) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """The slots in which this switch serves it, and [source, those slots] -> destination."""
    shifts = np.array(fabric.phase_shifts(switch), np.int64)
    slots = np.flatnonzero(shifts)
    return slots, (np.arange(fabric.tors)[:, None] + shifts[slots]) % fabric.tors


def _by_source(routes: NDArray[np.int16]) -> Circuits:
    packed, length = routes.tobytes(), 2 * routes.shape[1]
    return [packed[start : start + length] for start in range(0, len(packed), length)]
