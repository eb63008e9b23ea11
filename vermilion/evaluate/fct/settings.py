"""The settings of `vermilion evaluate fct`. Those of the simulated datacenter are in `Setup`."""

from typing import Annotated, Any

import msgspec

from controlplane.model.config import Config
from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.model.setting import Setting
from vermilion.evaluate.fct.parameters import Setup
from vermilion.settings.load import declared, pick
from vermilion.text.units import parse_share
from vermilion.traffic.options import ReadOptions

SYSTEMS = (
    "optimal",
    "paper",
    "greedy",
    "rotornet",
    "sirius",
    "opera",
    "optimal-closed-loop",
    "paper-closed-loop",
)
SERVICES = ("round-robin", "shortest-first")


def _load(value: object) -> float:
    if not (load := parse_share(value, "load", most=2)):
        raise InputError("A load of 0 has no flows to time.")
    return load


class _Options(msgspec.Struct):
    traffic: Annotated[
        Any,
        Setting(
            "traffic",
            lambda value: value,
            "A flow list, or a pattern or matrix for Poisson flows to follow.",
            shown="websearch, which pairs the racks",
            metavar="NAME|FILE",
            names_file=True,
        ),
    ] = "websearch"
    flow_sizes: Annotated[
        Any,
        Setting(
            "flow_sizes",
            lambda value: value,
            "A size distribution.",
            shown="web search",
            metavar="FILE",
            names_file=True,
        ),
    ] = None
    loads: Annotated[
        tuple[float, ...],
        Setting("load", _load, "Of the busiest rack's host links.", metavar="SHARES", many=True),
    ] = (0.05, 0.1, 0.2, 0.4, 0.6)
    systems: Annotated[
        tuple[str, ...],
        Setting("system", SYSTEMS, "One or several.", shown="all but the last", many=True),
    ] = SYSTEMS[:-1]
    services: Annotated[tuple[str, ...], Setting("service", SERVICES, "Or both.", many=True)] = (
        SERVICES[:1]
    )
    duration_ns: Annotated[
        int, Setting("duration", "time", "Fabric time in which flows start.", "1ns")
    ] = 20_000_000
    drain_ns: Annotated[int, Setting("drain", "time", "Further time for them to finish.")] = (
        100_000_000
    )
    shift_ns: Annotated[
        int, Setting("shift", "time", "Racks change places this often.", shown="never")
    ] = 0
    edges_bytes: Annotated[
        tuple[int, ...], Setting("size_bins", "size", "Where bins part.", many=True)
    ] = (100_000, 1_000_000, 10_000_000)


FCT = (
    declared(_Options)
    | declared(Fabric)
    | pick(declared(Fabric), tors={"help": "ToRs.", "shown": "16, or the file's"})
    | declared(Setup)
    | pick(declared(Config), "seed")
    | pick(
        declared(ReadOptions), "input_format", hosts_per_rack={"shown": "D, but 1 for a flow list"}
    )
)
