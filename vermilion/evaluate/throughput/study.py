"""`vermilion evaluate throughput`: every system on every matrix, at every size and k."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from vermilion.evaluate.evaluation import FORMAT, Evaluation, Result, sources_of
from vermilion.evaluate.parallel import run_tasks
from vermilion.evaluate.throughput.plot import draw
from vermilion.evaluate.throughput.settings import SCHEDULERS
from vermilion.evaluate.throughput.systems import measure
from vermilion.evaluate.throughput.table import COLUMNS, tables
from vermilion.settings.load import Settings
from vermilion.text.tables import csv_table
from vermilion.text.terminal import Notify
from vermilion.traffic.demand import load_demand
from vermilion.traffic.options import ReadOptions
from vermilion.traffic.patterns import is_pattern
from vermilion.traffic.workload import load_workload

SLOW_SYSTEMS = ("rotor-multihop", "bvn")
MAX_SLOW_TORS = 128
# Below this much work, in ToRs cubed, starting processes costs more than it saves.
_WORTH_PROCESSES = 200_000

Named = tuple[str, NDArray[np.float64]]


def run_study(settings: Settings, jobs: int | None, notify: Notify) -> Evaluation:
    sizes, sources = settings.tors or (None,), sources_of(settings.traffic)
    if sizes == (None,) and any(map(is_pattern, sources)):
        sizes = (16,)
    if "-" in sources and len(sizes) > 1:
        raise InputError("Standard input can be read only once, so give one N.")

    tasks, work = [], 0
    for tors in sizes:
        for name, demand in _matrices(settings, sources, tors, notify):
            fabrics = [settings.fabric(len(demand), k=k) for k in settings.k]
            work += len(demand) ** 3
            tasks += [
                partial(measure, system, name, demand, fabric)
                for system in _affordable(
                    settings.system, len(demand), "system" in settings.given, notify
                )
                for fabric in (fabrics if system in SCHEDULERS else fabrics[:1])
            ]
    if jobs is None and work < _WORTH_PROCESSES:
        jobs = 1
    results: list[Result] = run_tasks("Throughput", tasks, jobs)
    fabric = settings.fabric(2, k=1, uplink_rates=())
    document = {"format": FORMAT, "setup": _describe(settings, fabric), "results": results}
    return Evaluation(
        document, tables(results, fabric), csv_table(COLUMNS, results), partial(draw, results)
    )


def _affordable(systems: tuple[str, ...], tors: int, chosen: bool, notify: Notify) -> list[str]:
    slow = [system for system in systems if system in SLOW_SYSTEMS and tors > MAX_SLOW_TORS]
    if slow and chosen:
        raise InputError(f"{slow[0]} is computed for up to {MAX_SLOW_TORS} ToRs, not {tors}.")
    if slow:
        notify(f"{' and '.join(slow)} are left out above {MAX_SLOW_TORS} ToRs.")
    return [system for system in systems if system not in slow]


def _matrices(
    settings: Settings, sources: list[str], tors: int | None, notify: Notify
) -> Iterator[Named]:
    options = settings.build(ReadOptions)
    names = set()
    for source in sources:
        demand = load_demand(source, tors, options, settings.seed)
        if not demand.matrix.any():
            raise InputError(f"{demand.name} has no traffic between ToRs, so it has no throughput.")
        for notice in demand.notices:
            notify(notice)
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


def _describe(settings: Settings, fabric: Fabric) -> dict[str, int]:
    return {
        "switches": fabric.switches,
        "send_ns": fabric.send_ns,
        "reconfigure_ns": fabric.reconfigure_ns,
        "seed": settings.seed,
    }
