"""What every agent of a run must have alike, under the names that users know."""

import sys

import msgspec
import xxhash

from controlplane import schedulers, wire
from controlplane.fabric import Fabric
from vermilion.plan import RunPlan

_STEP_NS = 100_000_000
_MESSAGE_NS = 400_000
_ENTRY_NS = {"greedy": 250}  # for each ToR and each circuit
_USUAL_ENTRY_NS = 25

# A field of the configuration that is not here goes by its own name, so none is left unchecked.
_KEYS = {
    "link_bps": ("link_rate", "bps"),
    "send_ns": ("send_time", "ns"),
    "reconfigure_ns": ("reconfigure_time", "ns"),
    "wall_period_ns": ("period", "ns"),
    "queue_bytes": ("queue_size", "B"),
    "log_cap_bytes": ("log_cap", "B"),
}


def default_period_ns(fabric: Fabric, pace: str, algorithm: str) -> int:
    """From the settings alone, since all hosts must agree: what two cores hold for all agents."""
    messages = 2 * (fabric.slots if pace == "slot" else 2) * fabric.tors * fabric.switches
    entries = fabric.tors**2 * fabric.cells
    needed_ns = messages * _MESSAGE_NS + entries * _ENTRY_NS.get(algorithm, _USUAL_ENTRY_NS)
    return -(-needed_ns // _STEP_NS) * _STEP_NS


def terms_of(plan: RunPlan) -> dict[str, str]:
    terms = {"message version": str(wire.VERSION), "scheduler version": str(schedulers.VERSION)}
    terms["byte order"] = sys.byteorder
    fields = msgspec.structs.asdict(plan.config.fabric) | msgspec.structs.asdict(plan.config)
    for field, value in fields.items():
        key, unit = _KEYS.get(field, (field, ""))
        if field not in ("fabric", "run_id") and value is not None:
            terms[key] = _with_unit(value, unit) if unit else str(value)
    if plan.offerings:
        terms["traffic"] = f"{plan.offerings[0].name} (checksum {_checksum(plan.offerings)})"
    if plan.faults:
        terms["scenario"] = f"{len(plan.faults)} faults (checksum {_checksum(plan.faults)})"
    return terms


def _with_unit(value: int, unit: str) -> str:
    """Exact, so that two values that differ never read alike."""
    larger = ["us", "ms", "s"] if unit == "ns" else [prefix + unit for prefix in "kMGT"]
    while value and value % 1000 == 0 and larger:
        value, unit = value // 1000, larger.pop(0)
    return f"{value}{unit}"


def _checksum(content: object) -> str:
    return xxhash.xxh32_hexdigest(msgspec.msgpack.encode(content))
