"""From gathered rows to a schedule. Nothing else goes in, so the same rows give the same bytes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controlplane.config import Config
from controlplane.fabric import Fabric
from controlplane.messages import Rows, checksum_of, row_length
from controlplane.rows import dequantize, quantize
from controlplane.schedulers import build_slots, digest_of


@dataclass(frozen=True, slots=True)
class Job:
    epoch: int
    rows: Rows


@dataclass(frozen=True, slots=True)
class Plan:
    slots: NDArray[np.int16]
    digest: str
    checksums: list[bytes]  # of each switch's matchings
    dead_switches: list[int]


def pack_row(estimate: NDArray[np.int64], unusable: int, config: Config) -> bytes:
    """`unusable` has a bit for each switch that this ToR cannot use."""
    codes = quantize(estimate, config.fabric, config.quantizer).astype("<u2", copy=False)
    return codes.tobytes() + unusable.to_bytes((config.fabric.switches + 7) // 8, "little")


def demand_of(rows: Rows, config: Config) -> NDArray[np.int64]:
    """Bytes a period. A ToR without a row neither sends nor receives."""
    tors = config.fabric.tors
    length = row_length(tors, config.fabric.switches)
    blank = bytes(length)
    joined = b"".join([rows.get(tor, blank) for tor in range(tors)])
    codes = np.ndarray((tors, tors), "<u2", joined, strides=(length, 2))
    demand = dequantize(codes, config.fabric, config.quantizer)
    if len(rows) < tors:
        demand[:, missing_from(rows, tors)] = 0
    return demand


def missing_from(rows: Rows, tors: int) -> list[int]:
    return [] if len(rows) == tors else [tor for tor in range(tors) if tor not in rows]


def dead_switches_in(rows: Rows, fabric: Fabric) -> list[int]:
    """Those that most rows call unusable, unless that is all: the rows did get through."""
    start = 2 * fabric.tors
    masks = [row[start:] for row in rows.values()]
    if 2 * masks.count(bytes((fabric.switches + 7) // 8)) >= len(masks):
        return []
    counts = Counter(int.from_bytes(mask, "little") for mask in masks)
    dead = [
        switch
        for switch in range(fabric.switches)
        if 2 * sum(count for mask, count in counts.items() if mask >> switch & 1) > len(masks)
    ]
    return dead if len(dead) < fabric.switches else []


def matchings_of(slots: NDArray[np.int16], switch: int) -> bytes:
    return slots[:, switch].astype("<i2", copy=False).tobytes()


def compute(rows: Rows, config: Config) -> Plan:
    fabric = config.fabric
    dead_switches = dead_switches_in(rows, fabric)
    dead_tors = missing_from(rows, fabric.tors)
    slots = build_slots(demand_of(rows, config), fabric, config.algorithm, dead_tors, dead_switches)
    checksums = [checksum_of(matchings_of(slots, switch)) for switch in range(fabric.switches)]
    return Plan(slots, digest_of(slots), checksums, dead_switches)


def plain_rotor(fabric: Fabric) -> NDArray[np.int16]:
    return build_slots(np.zeros((fabric.tors, fabric.tors), dtype=np.int64), fabric, "rotor")
