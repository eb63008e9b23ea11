"""From a user's settings to the datacenter and its traffic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from controlplane.errors import InputError
from vermilion.evaluate.fct.parameters import MAX_TORS, OPERA_BULK, Setup
from vermilion.evaluate.fct.workload import PoissonTraffic, Workload, listed_workload
from vermilion.evaluate.settings import StudySettings
from vermilion.evaluate.text import parse_list, parse_name
from vermilion.settings import whole
from vermilion.traffic import WEB_SEARCH, Demand, ReadOptions, load_demand, read_flow_sizes
from vermilion.traffic.contents import HostFlows
from vermilion.traffic.demand import demand_of, rack_count
from vermilion.traffic.patterns import POISSON_PREFIX, is_pattern
from vermilion.traffic.read import read_traffic
from vermilion.traffic.source import source_name
from vermilion.units import format_time, parse_rate, parse_share, parse_size, parse_time

DEFAULT_TORS = 16
DEFAULT_LOADS = (0.05, 0.1, 0.2, 0.4, 0.6)
DEFAULT_DURATION_NS = 20_000_000

Notify = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Inputs:
    setup: Setup
    name: str
    traffic: PoissonTraffic | Workload
    arrivals_ns: int
    """Every flow starts before this."""
    duration_ns: int | None
    """The time that utilization is measured over, or None for the whole run."""
    loads: tuple[float | None, ...] = (None,)
    sizes_name: str | None = None
    shift_ns: int = 0


def read_inputs(settings: StudySettings, notify: Notify) -> Inputs:
    source = _one(settings, "traffic") or "websearch"
    if is_pattern(source):
        demand = load_demand(
            source, settings.shared("tors", DEFAULT_TORS), seed=settings.shared("seed")
        )
        return _poisson(settings, demand, source, notify)
    options = ReadOptions(
        settings.get("input_format", str, None), settings.shared("hosts_per_rack")
    )
    contents, name = read_traffic(source, options), source_name(source)
    if isinstance(contents, HostFlows):
        return _listed(settings, contents, name, options, notify)
    tors = settings.get("tors", partial(whole, least=2, most=MAX_TORS), None)
    return _poisson(settings, demand_of(contents, name, tors, options), source, notify)


def _one(settings: StudySettings, key: str) -> str | None:
    sources = settings.sources(key)
    if len(sources) > 1:
        raise InputError(f"A simulation takes one {key.replace('_', ' ')}, not {len(sources)}.")
    return sources[0] if sources else None


def _poisson(settings: StudySettings, demand: Demand, source: str, notify: Notify) -> Inputs:
    if not demand.matrix.any():
        raise InputError(f"{demand.name} has no traffic between ToRs, so there are no flows.")
    for notice in demand.notices:
        notify(notice)
    sizes_file = _one(settings, "flow_sizes")
    if source.startswith(POISSON_PREFIX):
        if sizes_file:
            raise InputError(f"Give either --flow-sizes or --traffic {POISSON_PREFIX}FILE.")
        sizes_file = source.removeprefix(POISSON_PREFIX)
    if sizes_file == "websearch":
        sizes_file = None
    duration_ns = settings.get("duration", _duration, DEFAULT_DURATION_NS)
    shift_ns = settings.get("shift", parse_time, 0)
    sizes = read_flow_sizes(sizes_file) if sizes_file else WEB_SEARCH
    traffic = PoissonTraffic(demand.matrix, sizes, duration_ns, shift_ns)
    setup = _setup(settings, len(demand.matrix), None)
    loads = settings.get("load", partial(parse_list, what="load", parse=_load), DEFAULT_LOADS)
    traffic.check_count(setup, max(loads))
    sizes_name = Path(sizes_file).name if sizes_file else "websearch"
    return Inputs(
        setup, demand.name, traffic, duration_ns, duration_ns, loads, sizes_name, shift_ns
    )


def _listed(
    settings: StudySettings, contents: HostFlows, name: str, options: ReadOptions, notify: Notify
) -> Inputs:
    flows, notices = contents.flows[contents.flows[:, 3] > 0], list(contents.notices)
    if not len(flows):
        raise InputError(f"{name} has no flow with any bytes.")
    if empty := len(contents.flows) - len(flows):
        notices.append(f"Flows of 0 bytes are left out: {empty:,} in {name}.")
    flows = flows[np.argsort(flows[:, 0], kind="stable")]
    flows[:, 0] -= flows[0, 0]  # as `launch` and `simulate` replay it
    notices += [
        f"The {key.replace('_', ' ')} setting is not used: {name} has its own sizes and times."
        for key in ("load", "shift", "flow_sizes")
        if settings.has(key)
    ]
    duration_ns = settings.get("duration", _duration, None)
    if duration_ns and (late := int((flows[:, 0] >= duration_ns).sum())):
        notices.append(
            f"Flows that start after the duration of {format_time(duration_ns)} are left out: "
            f"{late:,} of {len(flows):,} in {name}."
        )
        flows = flows[: len(flows) - late]
    for notice in notices:
        notify(notice)
    tors = settings.shared("tors", max(2, rack_count(contents, options)))
    setup = _setup(settings, tors, options.hosts_per_rack)
    arrivals_ns = duration_ns or int(flows[-1, 0]) + 1
    return Inputs(setup, name, listed_workload(flows, setup), arrivals_ns, duration_ns)


def _setup(settings: StudySettings, tors: int, hosts_per_rack: int | None) -> Setup:
    fabric = settings.fabric(tors, settings.shared("k"))
    return Setup(
        fabric,
        hosts_per_rack or settings.shared("hosts_per_rack", fabric.switches),
        settings.get("host_rate", parse_rate, fabric.link_bps),
        settings.get("propagation_time", parse_time, Setup.propagation_ns),
        estimator=settings.shared("estimator"),
        ewma_weight=settings.shared("ewma_weight"),
        greedy_interval_ns=settings.get("greedy_interval", parse_time, fabric.slot_ns),
        opera_cutoff_bytes=settings.get("opera_cutoff", parse_size, Setup.opera_cutoff_bytes),
        opera_bulk=settings.get(
            "opera_bulk", partial(parse_name, what="routing", known=OPERA_BULK), Setup.opera_bulk
        ),
    )


def _duration(value: object) -> int:
    if not (duration_ns := parse_time(value)):
        raise InputError("The duration must be longer than zero.")
    return duration_ns


def _load(text: str) -> float:
    if not (load := parse_share(text, "load", most=2)):
        raise InputError("A load of 0 has no flows to time.")
    return load
