"""Collective operations, in steps. Each ToR has one host, which sends one flow in each step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import MAX_TORS
from vermilion.text.terminal import printable
from vermilion.text.units import parse_size
from vermilion.traffic.formats.parsed import HostFlows
from vermilion.traffic.options import COLLECTIVES, MAX_COLLECTIVE_FLOWS, MAX_FLOW_BYTES
from vermilion.traffic.triggers import NO_TRIGGER, Triggers


@dataclass(frozen=True, eq=False)
class _Steps:
    destinations: NDArray[np.int64]
    """[step, source]"""
    flow_bytes: int
    after_sending: bool
    """Whether a host's next step waits for the flow that it sends."""
    after_receiving: bool


def is_collective(name: str) -> bool:
    kind, colon, _ = name.lower().partition(":")
    return bool(colon) and kind in COLLECTIVES


def collective_flows(name: str, tors: int) -> HostFlows:
    """The flows of a name that `is_collective`. Host h's flow in step s is row s * tors + h."""
    steps = _steps(name, tors)
    count = steps.destinations.size
    if count > MAX_COLLECTIVE_FLOWS:
        raise InputError(
            f"{printable(name)} among {tors} ToRs has {count:,} flows, and the limit is "
            f"{MAX_COLLECTIVE_FLOWS:,}; use fewer ToRs."
        )
    rows = np.arange(count, dtype=np.int64)
    flows = np.zeros((count, 4), dtype=np.int64)
    flows[:, 1], flows[:, 2] = rows % tors, steps.destinations.ravel()
    flows[:, 3] = steps.flow_bytes
    # Trigger t starts row t + tors, which is the same host's next flow.
    fires = np.full((count, 2), NO_TRIGGER, dtype=np.int64)
    if steps.after_sending:
        fires[:-tors, 0] = rows[:-tors]
    if steps.after_receiving:
        fires[:-tors, 1] = (rows - flows[:, 1] + flows[:, 2])[:-tors]
    waits = rows >= tors
    triggers = Triggers(
        np.where(waits, rows - tors, NO_TRIGGER),
        waits * np.int64(steps.after_sending + steps.after_receiving),
        fires,
        count - tors,
    )
    return HostFlows(flows, kind="collective", triggers=triggers, hosts=tors)


def collective_bytes(name: str, tors: int) -> NDArray[np.float64]:
    """[source, destination], over all the steps."""
    steps = _steps(name, tors)
    matrix = np.zeros((tors, tors))
    for destinations in steps.destinations:
        matrix[np.arange(tors), destinations] += steps.flow_bytes
    return matrix


def _steps(name: str, tors: int) -> _Steps:
    if not 2 <= tors <= MAX_TORS:
        raise InputError(f"A fabric has 2 to {MAX_TORS} ToRs, not {tors}.")
    kind, _, size = name.partition(":")
    size_bytes = parse_size(size)
    if not 1 <= size_bytes <= MAX_FLOW_BYTES:
        raise InputError(f"A collective's size is from 1 byte to 1,000 TB, not {size!r}.")
    hosts = np.arange(tors, dtype=np.int64)
    part_bytes = -(-size_bytes // tors)
    if kind.lower() == "allreduce":
        ring = np.broadcast_to((hosts + 1) % tors, (2 * (tors - 1), tors))
        return _Steps(ring, part_bytes, after_sending=False, after_receiving=True)
    if kind.lower() == "alltoall":
        shifted = (hosts + hosts[1:, np.newaxis]) % tors
        return _Steps(shifted, part_bytes, after_sending=True, after_receiving=False)
    if tors & (tors - 1):
        lower = 1 << tors.bit_length() - 1
        raise InputError(
            f"A butterfly needs a power of two ToRs, such as {lower} or {2 * lower}, not {tors}."
        )
    partners = hosts ^ (1 << np.arange(tors.bit_length() - 1))[:, np.newaxis]
    # Waiting for its own flow too means that a host has the results of all earlier steps.
    return _Steps(partners, size_bytes, after_sending=True, after_receiving=True)
