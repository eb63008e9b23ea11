"""`vermilion evaluate fct`: every system at every load, each on the same flows."""

from dataclasses import asdict, dataclass, replace
from functools import partial

import msgspec

from controlplane.model.errors import InputError
from vermilion.evaluate.evaluation import FORMAT, Evaluation, Result
from vermilion.evaluate.fct.inputs import Inputs, read_inputs
from vermilion.evaluate.fct.plot import draw
from vermilion.evaluate.fct.simulation import COMPILED, simulate
from vermilion.evaluate.fct.summary import summarize
from vermilion.evaluate.fct.table import COLUMNS, csv_rows, tables
from vermilion.evaluate.fct.workload import FlowSet
from vermilion.evaluate.parallel import run_tasks
from vermilion.settings.load import Settings
from vermilion.text.tables import csv_table
from vermilion.text.terminal import Notify
from vermilion.text.units import format_time

MAX_SLOTS = 100_000_000


@dataclass(frozen=True)
class Study:
    inputs: Inputs
    drain_ns: int
    edges_bytes: tuple[int, ...]
    seed: int

    @property
    def end_ns(self) -> int:
        return self.inputs.arrivals_ns + self.drain_ns

    def run(self, system: str, service: str, load: float | None) -> Result:
        setup = replace(self.inputs.setup, shortest_first=service == "shortest-first")
        traffic = self.inputs.traffic
        if not isinstance(traffic, FlowSet):
            traffic = traffic.draw(setup, load or 0, self.seed)
        outcome = simulate(system, setup, traffic, self.inputs.duration_ns, self.end_ns, self.seed)
        case: Result = {"system": system, "service": service, "load": load}
        return case | summarize(outcome, traffic.flows, self.edges_bytes)


def plan_study(settings: Settings, notify: Notify) -> Study:
    study = Study(
        read_inputs(settings, notify),
        settings.drain,
        tuple(sorted(set(settings.size_bins) - {0})),
        settings.seed,
    )
    if study.end_ns > MAX_SLOTS * study.inputs.setup.fabric.slot_ns:
        raise InputError(
            f"{format_time(study.end_ns)} of fabric time is over the limit of {MAX_SLOTS:,} slots; "
            "shorten --duration or --drain."
        )
    return study


def run_study(settings: Settings, jobs: int | None, notify: Notify) -> Evaluation:
    systems, services = list(settings.system), settings.service
    study = plan_study(settings, notify)
    if "opera" in systems and study.inputs.setup.fabric.switches < 2:
        if "system" in settings.given:
            raise InputError("opera needs at least two switches, since one is always changing.")
        notify("opera is left out, since it needs at least two switches.")
        systems.remove("opera")
    if not COMPILED:
        notify("The simulator was installed without a C compiler, so it runs interpreted, slowly.")
    tasks = [
        partial(study.run, system, service, load)
        for load in study.inputs.loads
        for system in systems
        for service in services
    ]
    results = run_tasks("Completion times", tasks, jobs)
    document = {"format": FORMAT, "setup": _describe(study), "results": results}
    return Evaluation(
        document,
        tables(results, study.inputs, study.drain_ns),
        csv_table(COLUMNS, csv_rows(results)),
        partial(draw, results),
    )


def _describe(study: Study) -> Result:
    inputs = study.inputs
    setup = asdict(inputs.setup)
    del setup["shortest_first"]  # each result names its own service
    return {
        **msgspec.structs.asdict(setup.pop("fabric")),
        **setup,
        "traffic": inputs.name,
        "flow_sizes": inputs.sizes_name,
        "duration_ns": inputs.arrivals_ns,
        "shift_ns": inputs.shift_ns,
        "drain_ns": study.drain_ns,
        "seed": study.seed,
    }
