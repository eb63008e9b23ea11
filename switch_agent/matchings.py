"""One switch's part of a schedule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from controlplane.protocol.computation import plain_rotor
from controlplane.protocol.messages import Route, pack_route
from controlplane.schedulers.build import digest_of

Circuits = list[Route]  # by source


class LocalSchedule(NamedTuple):
    epoch: int | None  # None is the plain rotor
    digest: str
    circuits: Circuits


def rotor(fabric: Fabric, switch: int) -> LocalSchedule:
    slots = plain_rotor(fabric)
    return LocalSchedule(None, digest_of(slots), _by_source(slots[:, switch]))


def round_robin_only(fabric: Fabric, switch: int) -> LocalSchedule:
    """For a switch that has announced nothing yet: an earlier life's promises are unknown to it."""
    shifts = fabric.shifts(switch)
    idle = [-1] * (fabric.slots - len(shifts))
    circuits = [
        pack_route([(source + shift) % fabric.tors for shift in shifts] + idle)
        for source in range(fabric.tors)
    ]
    return LocalSchedule(None, "", circuits)


def unpack(matchings: bytes, fabric: Fabric, switch: int) -> Circuits | None:
    """The circuits, if each slot is a matching and the round-robin phase is intact."""
    tors = fabric.tors
    if len(matchings) != 2 * fabric.slots * tors:
        return None
    slots = np.frombuffer(matchings, "<i2").reshape(fabric.slots, tors)
    sources = np.arange(tors)
    shifts = np.array(fabric.shifts(switch), dtype=np.int64)
    ordered = np.sort(slots, axis=1)
    sound = (
        ordered[:, 0].min() >= -1
        and ordered[:, -1].max() < tors
        and not ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any()
        and not (slots == sources).any()
        and (slots[: len(shifts)] == (sources + shifts[:, None]) % tors).all()
    )
    return _by_source(slots) if sound else None


def _by_source(slots: NDArray[np.int16]) -> Circuits:
    packed, length = slots.T.astype(np.int16).tobytes(), 2 * len(slots)
    return [packed[start : start + length] for start in range(0, len(packed), length)]
