"""One seed of the chaos campaign: a small fabric, random faults, the audit, and recovery."""

import random
import shlex
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from vermilion.analysis.report import Analysis, analyse
from vermilion.run.folder import claim_folder
from vermilion.run.settings import load_settings
from vermilion.simulation.chaos import calm_from
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Simulator

PERIODS = 35
RECOVERY_PERIODS = 8  # a clock that is set back stands still for up to 2.5 of these


class Trial(NamedTuple):
    command: str  # replays it
    problems: list[str]
    faults: int
    epochs: int


def options_for(seed: int) -> dict[str, Any]:
    share = random.Random(f"fabric {seed}").random
    choices: dict[str, tuple[Any, ...]] = {
        "tors": (2, 3, 3, 4, 5, 5, 6, 7, 9),
        "switches": (1, 2, 2, 3, 3, 4, 5),
        "k": (1, 2, 3, 3),
        "algorithm": ("optimal", "optimal", "optimal", "paper", "greedy"),
        "pace": ("phase",) * 5 + ("slot",),
        "compute_delay_periods": (0,) * 6 + (0.3, 0.7, 1.4),
        "fallback_periods": (3, 10),
    }
    drawn = {key: values[int(share() * len(values))] for key, values in choices.items()}
    return drawn | {"periods": PERIODS, "seed": seed}


def run_trial(seed: int) -> Trial:
    options = options_for(seed)
    flags = [f"--{key.replace('_', '-')}={options[key]}" for key in options if key != "tors"]
    command = shlex.join(["vermilion", "simulate", str(options["tors"]), *flags, "--chaos"])
    plan, _ = plan_simulation(load_settings(None, **options), chaos=True)
    with tempfile.TemporaryDirectory() as folder:
        try:
            simulator = Simulator(plan, claim_folder(Path(folder)))
            simulator.run_until()
            analysis = analyse(simulator.run)
        except Exception as error:
            return Trial(command, [f"crashed: {error!r}"], 0, 0)
    report = analysis.report
    return Trial(command, problems_in(analysis), len(report.faults), report.epochs_committed)


def problems_in(analysis: Analysis) -> list[str]:
    report, periods = analysis.report, analysis.periods
    config, totals = analysis.evidence.run.info.config, report.bytes
    problems = [f"{item.invariant}: {item.detail}" for item in report.violations] + report.warnings
    if totals.injected != totals.delivered + totals.queued + totals.lost:
        problems.append("the bytes do not add up")
    # A slow ToR that restarts needs two computations to learn its pace.
    stride = 1 << int(config.compute_delay_periods).bit_length()
    recovered = periods.committed[calm_from(config) + RECOVERY_PERIODS - periods.first :]
    if recovered.sum() < max(1, len(recovered) // stride):
        problems.append("updates did not resume once the faults had ended")
    return problems
