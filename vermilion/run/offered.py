"""The flows that a run was to carry, noted in its folder apart from what any ToR logs of them."""

import secrets
from pathlib import Path

import msgspec
import numpy as np

from controlplane.model.fabric import Fabric
from vermilion.run.plan import Offering, RunPlan

FOLDER = "offered"


class Offered(msgspec.Struct):
    """One change of all traffic. It replaces what earlier ones had still to start."""

    period: int
    order: int  # among those of one period, the highest holds
    name: str
    flows: list[list[int]]  # each a period, a source, and how many flows start there then


def note_offered(folder: Path, fabric: Fabric, offering: Offering, order: int) -> None:
    """Every agent on several hosts may write the same file, so each write is whole."""
    flows = np.frombuffer(offering.flows, np.int64).reshape(-1, 4)
    periods = offering.period + flows[:, 0] // fabric.period_ns
    keys, counts = np.unique(periods * fabric.tors + flows[:, 1], return_counts=True)
    rows = np.column_stack([*np.divmod(keys, fabric.tors), counts]).tolist()
    (folder / FOLDER).mkdir(exist_ok=True)
    draft = folder / FOLDER / f".{secrets.token_hex(8)}"
    draft.write_bytes(msgspec.json.encode(Offered(offering.period, order, offering.name, rows)))
    draft.replace(folder / FOLDER / f"{offering.period}-{order}.json")


def note_plan(folder: Path, plan: RunPlan) -> None:
    for order, offering in enumerate(plan.offerings):
        note_offered(folder, plan.config.fabric, offering, order)
