import shlex
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from vermilion.cli.options import ConfigFile, Json
from vermilion.cli.printing import end_with_report
from vermilion.cli.run_options import NewRunDir, Tors, takes_settings


def register(app: typer.Typer) -> None:
    app.command()(simulate)


@takes_settings
def simulate(
    tors: Tors = None,
    chaos: Annotated[
        bool, typer.Option("--chaos", help="Draw a random schedule of faults from the seed.")
    ] = False,
    config: ConfigFile = None,
    run_dir: NewRunDir = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Run the same agents on a virtual clock in one process, and print the report.

    By default it runs 100 periods of 100ms, or to 20 periods past a scenario's last event.
    """
    from rich.console import Console
    from rich.progress import track

    from vermilion.display import notify
    from vermilion.kernels import COMPILED, SLOW_PATH_NOTICE
    from vermilion.report.summary import analyse
    from vermilion.runs import claim_folder, remember
    from vermilion.settings import load_settings
    from vermilion.simulation.planning import plan_simulation
    from vermilion.simulation.simulator import Simulator

    settings = load_settings(config, tors=tors, **flags)
    plan, notices = plan_simulation(settings, chaos=chaos)
    simulator = Simulator(plan, claim_folder(run_dir))
    remember(simulator.run.folder)
    for notice in notices + [SLOW_PATH_NOTICE] * (not COMPILED):
        notify(notice)
    report = None
    try:
        periods = track(
            range(plan.config.periods or 0),
            "Simulating",
            console=Console(stderr=True),
            transient=True,
            disable=not sys.stderr.isatty(),
        )
        with suppress(KeyboardInterrupt):
            for period in periods:
                simulator.run_until(period * plan.config.wall_period_ns)
            simulator.run_until()
        report = analyse(simulator.run).report
    finally:
        if report is None or report.exit_status:
            given = {"config": config, **flags, "seed": settings.seed}
            words = [f"--{k.replace('_', '-')}={v}" for k, v in given.items() if v is not None]
            command = ["vermilion", "simulate", str(settings.tors), *words, *["--chaos"] * chaos]
            print(f"Replay it with: {shlex.join(command)}", file=sys.stderr)
    end_with_report(report, as_json)
