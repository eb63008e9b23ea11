"""From gathered rows to a schedule. Nothing else goes in, so the same rows give the same bytes."""

from collections import Counter

import msgspec
import numpy as np
from numpy.typing import NDArray

from controlplane.model.config import Config
from controlplane.model.fabric import Fabric
from controlplane.model.packing import count_flagged, join_rows, split_by_switch
from controlplane.model.rows import pack, unpack
from controlplane.protocol.messages import Rows, checksum_of, row_length
from controlplane.schedulers.build import build_slots, digest_of


class Job(msgspec.Struct, frozen=True, gc=False):
    epoch: int
    rows: Rows


class Candidate(msgspec.Struct, frozen=True, gc=False):
    slots: NDArray[np.int16]
    digest: str
    matchings: list[bytes]  # by switch
    checksums: list[bytes]  # of those
    dead_tors: list[int]  # whose rows were missing, in order
    dead_switches: list[int]


def pack_row(estimate: bytearray, unusable: int, config: Config) -> bytes:
    """`unusable` has a bit for each switch that this ToR cannot use."""
    codes = pack(estimate, config.fabric, config.quantizer)
    return codes + unusable.to_bytes((config.fabric.switches + 7) // 8, "little")


def demand_of(rows: Rows, config: Config) -> NDArray[np.int64]:
    """Bytes a period. A ToR without a row neither sends nor receives."""
    tors = config.fabric.tors
    joined = join_rows(rows, tors, row_length(tors, config.fabric.switches))
    demand = unpack(joined, tors, tors, config.fabric, config.quantizer)
    if len(rows) < tors:
        demand[:, missing_from(rows, tors)] = 0
    return demand


def missing_from(rows: Rows, tors: int) -> list[int]:
    return [] if len(rows) == tors else [tor for tor in range(tors) if tor not in rows]


def dead_switches_in(rows: Rows, fabric: Fabric) -> list[int]:
    """Those that most rows call unusable, unless that is all: the rows did get through."""
    start = 2 * fabric.tors
    if 2 * count_flagged(rows, start) <= len(rows):
        return []
    masks = [row[start:] for row in rows.values()]
    counts = Counter(int.from_bytes(mask, "little") for mask in masks)
    dead = [
        switch
        for switch in range(fabric.switches)
        if 2 * sum(count for mask, count in counts.items() if mask >> switch & 1) > len(masks)
    ]
    return dead if len(dead) < fabric.switches else []


def matchings_of(slots: NDArray[np.int16]) -> list[bytes]:
    """For each switch, little-endian int16 [slot, source]."""
    return split_by_switch(np.ascontiguousarray(slots, np.int16), *slots.shape)


def compute(rows: Rows, config: Config) -> Candidate:
    fabric = config.fabric
    dead_switches = dead_switches_in(rows, fabric)
    dead_tors = missing_from(rows, fabric.tors)
    slots = build_slots(demand_of(rows, config), fabric, config.algorithm, dead_tors, dead_switches)
    matchings = matchings_of(slots)
    checksums = list(map(checksum_of, matchings))
    return Candidate(slots, digest_of(slots), matchings, checksums, dead_tors, dead_switches)


def plain_rotor(fabric: Fabric) -> NDArray[np.int16]:
    return build_slots(np.zeros((fabric.tors, fabric.tors), dtype=np.int64), fabric, "rotor")


def warm_up(config: Config) -> None:
    """Do the scheduler's lazy set-up now, and not in the first period."""
    compute({0: bytes(row_length(config.fabric.tors, config.fabric.switches))}, config)
