import shlex
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from vermilion.cli.flags import takes_settings
from vermilion.cli.options import ConfigFile, Json, NewRunDir
from vermilion.cli.printing import end_with_report
from vermilion.text.terminal import progress_bar


def register(app: typer.Typer) -> None:
    app.command()(simulate)


@takes_settings("vermilion.run.settings:RUN")
def simulate(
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

    from vermilion.analysis.report import analyse
    from vermilion.run.compiled import SLOW_PATH_NOTICES
    from vermilion.run.folder import claim_folder, remember
    from vermilion.run.settings import load_settings
    from vermilion.simulation.planning import plan_simulation
    from vermilion.simulation.simulator import Simulator
    from vermilion.text.terminal import notify

    settings = load_settings(config, **flags)
    plan, notices = plan_simulation(settings, chaos=chaos)
    simulator = Simulator(plan, claim_folder(run_dir))
    remember(simulator.run.folder)
    for notice in notices + SLOW_PATH_NOTICES:
        notify(notice)
    report = None
    try:
        periods = plan.config.periods or 0
        with suppress(KeyboardInterrupt), progress_bar("Simulating", periods) as advance:
            for period in range(periods):
                simulator.run_until(period * plan.config.wall_period_ns)
                advance(1)
            simulator.run_until()
        report = analyse(simulator.run).report
    finally:
        if report is None or report.exit_status:
            given = {"config": config, **flags, "seed": settings.seed}
            words = [
                f"--{k.replace('_', '-')}={v}"
                for k, v in given.items()
                if v is not None and k != "tors"
            ]
            command = ["vermilion", "simulate", str(settings.tors), *words, *["--chaos"] * chaos]
            print(f"Replay it with: {shlex.join(command)}", file=sys.stderr)
    end_with_report(report, as_json)
