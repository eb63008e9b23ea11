"""`vermilion evaluate throughput` and `vermilion evaluate fct`."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from controlplane.model.errors import InputError
from controlplane.model.setting import Setting
from vermilion.cli.flags import takes_settings
from vermilion.cli.options import ConfigFile, Json

if TYPE_CHECKING:
    from vermilion.evaluate.evaluation import Study

Csv = Annotated[Path | None, Option("--csv", metavar="FILE", help="Also write the results as CSV.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
]
Jobs = Annotated[
    int | None, Option("--jobs", metavar="J", help="Processes to run. [default: one for each core]")
]


@takes_settings("vermilion.evaluate.throughput.settings:THROUGHPUT")
def throughput(
    config: ConfigFile = None,
    jobs: Jobs = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Compare how much of a demand matrix each system can carry."""
    from vermilion.evaluate.throughput.settings import THROUGHPUT
    from vermilion.evaluate.throughput.study import run_study

    _evaluate(run_study, THROUGHPUT, config, jobs, csv, plot, as_json, flags)


@takes_settings("vermilion.evaluate.fct.settings:FCT")
def fct(
    config: ConfigFile = None,
    jobs: Jobs = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Compare flow completion times, in a flow-level simulation."""
    from vermilion.evaluate.fct.settings import FCT
    from vermilion.evaluate.fct.study import run_study

    _evaluate(run_study, FCT, config, jobs, csv, plot, as_json, flags)


def _evaluate(
    run_study: "Study",
    declarations: dict[str, Setting],
    config: Path | None,
    jobs: int | None,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
    flags: dict[str, Any],
) -> None:
    import json

    from vermilion.evaluate.evaluation import input_files
    from vermilion.evaluate.figures import plot_format, render
    from vermilion.settings.load import read_settings
    from vermilion.text.output import check_output, write_output
    from vermilion.text.terminal import notify, show

    settings = read_settings(
        declarations, config, {k: None if v == [] else v for k, v in flags.items()}
    )
    inputs = [config, *input_files(settings)]
    outputs = [check_output(path, inputs).resolve() for path in (csv, plot) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("--csv and --plot name the same file.")
    if plot:
        plot_format(plot)
    evaluation = run_study(settings, jobs, cache(notify))  # each notice once
    try:
        if csv:
            write_output(csv, evaluation.csv, inputs)
        if plot:
            write_output(plot, render(evaluation.draw(), plot), inputs)
    finally:  # a full disk must not cost the results of a long sweep
        show(json.dumps(evaluation.document, allow_nan=False) if as_json else evaluation.table)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    group.command()(throughput)
    group.command()(fct)
    app.add_typer(group, name="evaluate", help="Compare Vermilion with other optical networks.")
