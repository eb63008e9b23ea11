"""`vermilion evaluate throughput`: every system on every matrix, at every size and k."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.schedulers.custom import Algorithm, FixedSchedule
from controlplane.schedulers.layout import link_rates
from vermilion.evaluate.evaluation import FORMAT, Evaluation, Result, sources_of
from vermilion.evaluate.parallel import run_tasks
from vermilion.evaluate.throughput.plot import draw
from vermilion.evaluate.throughput.settings import THROUGHPUT
from vermilion.evaluate.throughput.systems import (
    EQUAL_LINKS_ONLY,
    depends_on_k,
    measure,
    systems_of,
)
from vermilion.evaluate.throughput.table import COLUMNS, tables
from vermilion.settings.load import Settings, read_settings
from vermilion.settings.values import spell_value
from vermilion.text import terminal
from vermilion.text.tables import csv_table
from vermilion.text.terminal import Notify
from vermilion.traffic.demand import demand_of, load_demand
from vermilion.traffic.formats.arrays import matrix_from_array
from vermilion.traffic.formats.parsed import RackMatrix
from vermilion.traffic.options import ReadOptions
from vermilion.traffic.patterns import is_pattern
from vermilion.traffic.workload import load_workload

SLOW_SYSTEMS = ("rotor-multihop", "bvn")
MAX_SLOW_TORS = 128
# Below this much work, in ToRs cubed, starting processes costs more than it saves.
_WORTH_PROCESSES = 200_000

Named = tuple[str, NDArray[np.float64]]


class _Given(NamedTuple):
    """A matrix from Python."""

    name: str
    matrix: RackMatrix


def evaluate_throughput(
    tors: int | Sequence[int] | None = None,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Compare throughputs, and return what `vermilion evaluate throughput --json` prints.

    `options` are the command's flags, with `_` for `-`. `traffic` may also be a matrix or a list
    with some, and a `system` a function or a Schedule. Notices go to standard error, and bad input
    raises InputError.
    """
    traffic = options.pop("traffic", None)
    flags = {
        key: list(value) if isinstance(value, range | np.ndarray) else value
        for key, value in {"tors": tors, **options}.items()
    }
    settings = read_settings(THROUGHPUT, config, flags)
    if traffic is not None:
        settings = settings.changed(traffic=_traffic_from(traffic))
    return run_study(settings, jobs, cache(terminal.notify)).document


def _traffic_from(value: Any) -> list[str | Path | _Given]:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 3
    if is_list and not len(value):
        raise InputError("--traffic: Give at least one traffic.")
    first = value[0] if is_list else None
    is_row = isinstance(first, list | tuple | np.ndarray) and len(first) and np.isscalar(first[0])
    items = list(value) if is_list and not is_row else [value]
    names = [f"<matrix {at + 1}>" for at in range(len(items))] if len(items) > 1 else ["<matrix>"]
    return [
        item if isinstance(item, str | Path) else _Given(name, matrix_from_array(item, name))
        for name, item in zip(names, items, strict=True)
    ]


def run_study(settings: Settings, jobs: int | None, notify: Notify) -> Evaluation:
    sizes, systems = settings.tors or (None,), systems_of(settings)
    given = [item for item in settings.traffic if isinstance(item, _Given)]
    sources = sources_of([item for item in settings.traffic if not isinstance(item, _Given)])
    if sizes == (None,) and any(map(is_pattern, sources)):
        sizes = (16,)
    if "-" in sources and len(sizes) > 1:
        raise InputError("Standard input can be read only once, so give one N.")

    tasks, work = [], 0
    for tors in sizes:
        for name, demand in _matrices(settings, [*sources, *given], tors, notify):
            fabrics = [settings.fabric(len(demand), k=k) for k in settings.k]
            work += len(demand) ** 3
            tasks += [
                partial(measure, system, name, demand, fabric, label)
                for label, system in systems.items()
                if _can_run(label, fabrics[0], "system" in settings.given, notify)
                for fabric in _fabrics_for(system, fabrics, "k" in settings.given)
            ]
    if jobs is None and work < _WORTH_PROCESSES:
        jobs = 1
    results: list[Result] = run_tasks("Throughput", tasks, jobs)
    setup = _describe(settings, fabrics[0])
    document = {"format": FORMAT, "setup": setup, "results": results}
    return Evaluation(
        document,
        tables(results, fabrics[0]),
        csv_table(COLUMNS, results),
        partial(draw, results, fabrics[0].has_equal_rates),
    )


def _can_run(system: str, fabric: Fabric, chosen: bool, notify: Notify) -> bool:
    if system in SLOW_SYSTEMS and fabric.tors > MAX_SLOW_TORS:
        if chosen:
            raise InputError(
                f"{system} is computed for up to {MAX_SLOW_TORS} ToRs, not {fabric.tors}."
            )
        notify(f"{' and '.join(SLOW_SYSTEMS)} are left out above {MAX_SLOW_TORS} ToRs.")
        return False
    if system in EQUAL_LINKS_ONLY and np.ptp(link_rates(fabric)):
        if chosen:
            raise InputError(f"{system} cannot model links of unequal rates; leave it out.")
        notify(f"{' and '.join(EQUAL_LINKS_ONLY)} cannot model unequal links, and are left out.")
        return False
    return True


def _fabrics_for(system: Algorithm, fabrics: list[Fabric], chosen: bool) -> list[Fabric]:
    """A saved schedule has one k, and is refused only if that was not among those chosen."""
    if not isinstance(system, FixedSchedule):
        return fabrics if depends_on_k(system) else fabrics[:1]
    own = [fabric for fabric in fabrics if fabric.slots == system.fabric.slots]
    fabric = own[0] if own else fabrics[0] if chosen else replace(fabrics[0], k=system.fabric.k)
    system.check_fits(fabric)
    return [fabric]


def _matrices(
    settings: Settings, sources: list[str | _Given], tors: int | None, notify: Notify
) -> Iterator[Named]:
    options = settings.build(ReadOptions)
    names = set()
    for source in sources:
        if isinstance(source, _Given):
            demand = demand_of(source.matrix, source.name, tors, options)
        else:
            demand = load_demand(source, tors, options, settings.seed)
        if not demand.matrix.any():
            raise InputError(f"{demand.name} has no traffic between ToRs, so it has no throughput.")
        for notice in demand.notices:
            notify(notice)
        if isinstance(source, _Given):
            yield source.name, demand.matrix
            continue
        name = source if demand.name in names else demand.name  # a/m.csv and b/m.csv
        names.add(name)
        windows: NDArray[np.int64] = np.empty(0, dtype=np.int64)
        if "window" in settings.given and not is_pattern(source):
            if source == "-":
                raise InputError("--window needs a file, not standard input.")
            fabric = Fabric(len(demand.matrix))
            windows = load_workload(source, fabric, 1.0, options).rates_bps
        if len(windows) > 1:
            yield from ((f"{name}#{at}", rates / 1.0) for at, rates in enumerate(windows, 1))
        else:
            yield name, demand.matrix


def _describe(settings: Settings, fabric: Fabric) -> dict[str, Any]:
    setup: dict[str, Any] = {
        "switches": fabric.switches,
        "send_ns": fabric.send_ns,
        "reconfigure_ns": fabric.reconfigure_ns,
        "seed": settings.seed,
    }
    if fabric.is_spread:
        setup["round_robin_switches"] = fabric.round_robin_width
    if fabric.uplink_rates:
        setup["link_bps"] = fabric.link_bps
        setup["uplink_rate"] = spell_value(THROUGHPUT["uplink_rate"], fabric.uplink_rates)
    return setup
