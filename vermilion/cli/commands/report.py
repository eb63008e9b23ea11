from pathlib import Path
from typing import Annotated

import typer

from vermilion.cli.options import Json, RunDir
from vermilion.cli.printing import end_with_report


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    folder: Annotated[Path | None, typer.Argument(metavar="[RUN_DIR]")] = None,
    run_dir: RunDir = None,
    as_json: Json = False,
) -> None:
    """Audit a run from its logs: agreement, update latency, bytes and invariants."""
    from vermilion.report.summary import analyse
    from vermilion.runs import open_run

    end_with_report(analyse(open_run(folder or run_dir)).report, as_json)
