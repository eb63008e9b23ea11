"""`vermilion evaluate throughput`: every system on every matrix, at every size and k."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from controlplane.errors import InputError
from controlplane.fabric import Fabric
from vermilion.evaluate.report import FORMAT, Report, Result
from vermilion.evaluate.settings import StudySettings
from vermilion.evaluate.sweep import sweep
from vermilion.evaluate.text import csv_table, parse_list, parse_name
from vermilion.evaluate.throughput.plot import draw
from vermilion.evaluate.throughput.systems import SCHEDULERS, SYSTEMS, measure
from vermilion.evaluate.throughput.table import COLUMNS, tables
from vermilion.settings import PARSERS
from vermilion.traffic import ReadOptions, load_demand, load_workload
from vermilion.traffic.patterns import is_pattern

SWEEP = (*(f"skew-{tenths / 10:g}" for tenths in range(11)), "ring-allreduce", "hybrid")
SLOW_SYSTEMS = ("rotor-multihop", "bvn")
MAX_SLOW_TORS = 128
# Below this much work, in ToRs cubed, starting processes costs more than it saves.
_WORTH_PROCESSES = 200_000

Notify = Callable[[str], None]
Named = tuple[str, NDArray[np.float64]]


def run_study(settings: StudySettings, jobs: int | None, notify: Notify) -> Report:
    sizes = settings.get("tors", partial(parse_list, what="number", parse=PARSERS["tors"]), (None,))
    ks = settings.get("k", partial(parse_list, what="k", parse=PARSERS["k"]), (3, 6))
    systems = settings.get("system", _systems, SYSTEMS)
    sources = settings.sources("traffic", SWEEP)
    if not sources:
        raise InputError("Give at least one pattern or file as the traffic.")
    if sizes == (None,) and any(map(is_pattern, sources)):
        sizes = (16,)
    if "-" in sources and len(sizes) > 1:
        raise InputError("Standard input can be read only once, so give one N.")

    tasks, work = [], 0
    for tors in sizes:
        for name, demand in _matrices(settings, sources, tors, notify):
            fabrics = [settings.fabric(len(demand), k) for k in ks]
            work += len(demand) ** 3
            tasks += [
                partial(measure, system, name, demand, fabric)
                for system in _affordable(systems, len(demand), settings.has("system"), notify)
                for fabric in (fabrics if system in SCHEDULERS else fabrics[:1])
            ]
    if jobs is None and work < _WORTH_PROCESSES:
        jobs = 1
    results: list[Result] = sweep("Throughput", tasks, jobs)
    fabric = settings.fabric(2, 1)
    document = {"format": FORMAT, "setup": _describe(settings, fabric), "results": results}
    return Report(
        document, tables(results, fabric), csv_table(COLUMNS, results), partial(draw, results)
    )


def _systems(value: object) -> tuple[str, ...]:
    return parse_list(value, "system", lambda text: parse_name(text, "system", SYSTEMS))


def _affordable(systems: tuple[str, ...], tors: int, chosen: bool, notify: Notify) -> list[str]:
    slow = [system for system in systems if system in SLOW_SYSTEMS and tors > MAX_SLOW_TORS]
    if slow and chosen:
        raise InputError(f"{slow[0]} is computed for up to {MAX_SLOW_TORS} ToRs, not {tors}.")
    if slow:
        notify(f"{' and '.join(slow)} are left out above {MAX_SLOW_TORS} ToRs.")
    return [system for system in systems if system not in slow]


def _matrices(
    settings: StudySettings, sources: list[str], tors: int | None, notify: Notify
) -> Iterator[Named]:
    options = ReadOptions(
        settings.get("input_format", str, None),
        settings.shared("hosts_per_rack"),
        settings.shared("window"),
    )
    names = set()
    for source in sources:
        demand = load_demand(source, tors, options, settings.shared("seed"))
        if not demand.matrix.any():
            raise InputError(f"{demand.name} has no traffic between ToRs, so it has no throughput.")
        for notice in demand.notices:
            notify(notice)
        name = source if demand.name in names else demand.name  # a/m.csv and b/m.csv
        names.add(name)
        windows: NDArray[np.int64] = np.empty(0, dtype=np.int64)
        if settings.has("window") and not is_pattern(source):
            if source == "-":
                raise InputError("--window needs a file, not standard input.")
            fabric = Fabric(len(demand.matrix))
            windows = load_workload(source, fabric, 1.0, options).rates_bps
        if len(windows) > 1:
            yield from ((f"{name}#{at}", rates / 1.0) for at, rates in enumerate(windows, 1))
        else:
            yield name, demand.matrix


def _describe(settings: StudySettings, fabric: Fabric) -> dict[str, int]:
    return {
        "switches": fabric.switches,
        "send_ns": fabric.send_ns,
        "reconfigure_ns": fabric.reconfigure_ns,
        "seed": settings.shared("seed"),
    }
