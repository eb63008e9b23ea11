"""`vermilion evaluate throughput` and `vermilion evaluate fct`."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from controlplane.errors import InputError
from vermilion.cli import options
from vermilion.cli.options import Count, Text

if TYPE_CHECKING:
    from vermilion.evaluate.report import Report
    from vermilion.evaluate.settings import StudySettings

Texts = list[str] | None
Csv = Annotated[Path | None, Option("--csv", metavar="FILE", help="Also write the results as CSV.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
]
Jobs = Annotated[
    Count, Option("--jobs", metavar="J", help="Processes to run. [default: one for each core]")
]


def _option(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text)


def throughput(
    tors: Annotated[
        Text,
        Argument(metavar="[N]", help="ToRs, or several: 8,16,32. [default: 16, or the file's]"),
    ] = None,
    traffic: Annotated[
        Texts,
        _option(
            "--traffic",
            "NAME|FILE",
            "A pattern or a file; repeat it for more. "
            "[default: skew-0 to skew-1, ring-allreduce and hybrid]",
        ),
    ] = None,
    system: Annotated[
        Texts,
        _option(
            "--system",
            "NAMES",
            "optimal, paper, greedy, rotor, rotor-multihop, bvn. [default: all]",
        ),
    ] = None,
    k: Annotated[Texts, _option("--k", "K", "One or several. [default: 3,6]")] = None,
    switches: options.Switches = None,
    link_rate: options.LinkRate = None,
    send_time: options.SendTime = None,
    reconfigure_time: options.ReconfigureTime = None,
    window: Annotated[
        Text, _option("--window", "TIME", "Evaluate each such window of a trace, not its sum.")
    ] = None,
    hosts_per_rack: options.HostsPerRack = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = None,
    config: options.ConfigFile = None,
    jobs: Jobs = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compare how much of a demand matrix each system can carry."""
    flags = dict(locals())
    from vermilion.evaluate.throughput.study import run_study

    _evaluate(run_study, **flags)


def fct(
    tors: Annotated[
        Count, Argument(metavar="[N]", help="ToRs. [default: 16, or the file's]")
    ] = None,
    traffic: Annotated[
        Text,
        _option(
            "--traffic",
            "NAME|FILE",
            "A flow list, or a pattern or matrix for Poisson flows to follow. "
            "[default: websearch, which pairs the racks]",
        ),
    ] = None,
    flow_sizes: Annotated[
        Text, _option("--flow-sizes", "FILE", "A size distribution. [default: web search]")
    ] = None,
    load: Annotated[
        Texts,
        _option(
            "--load", "SHARES", "Of the busiest rack's host links. [default: 5%,10%,20%,40%,60%]"
        ),
    ] = None,
    system: Annotated[
        Texts,
        _option(
            "--system",
            "NAMES",
            "optimal, paper, greedy, rotornet, sirius, opera, optimal-closed-loop, "
            "paper-closed-loop. [default: all but the last]",
        ),
    ] = None,
    service: Annotated[
        Texts,
        _option(
            "--service", "NAMES", "round-robin, shortest-first, or both. [default: round-robin]"
        ),
    ] = None,
    duration: Annotated[
        Text, _option("--duration", "TIME", "Fabric time in which flows start. [default: 20ms]")
    ] = None,
    drain: Annotated[
        Text, _option("--drain", "TIME", "Further time for them to finish. [default: 100ms]")
    ] = None,
    shift: Annotated[
        Text, _option("--shift", "TIME", "Racks change places this often. [default: never]")
    ] = None,
    size_bins: Annotated[
        Texts, _option("--size-bins", "SIZES", "Where bins part. [default: 100kB,1MB,10MB]")
    ] = None,
    switches: options.Switches = None,
    k: options.K = None,
    link_rate: options.LinkRate = None,
    send_time: options.SendTime = None,
    reconfigure_time: options.ReconfigureTime = None,
    propagation_time: Annotated[
        Text, _option("--propagation-time", "TIME", "Of a ToR-to-ToR hop. [default: 0.5us]")
    ] = None,
    hosts_per_rack: Annotated[
        Count, _option("--hosts-per-rack", "H", "[default: D, but 1 for a flow list]")
    ] = None,
    host_rate: Annotated[
        Text, _option("--host-rate", "RATE", "Of a host's link. [default: the link rate]")
    ] = None,
    estimator: Annotated[
        Text, _option("--estimator", "NAME", "Closed loop: arrivals or backlog, as for launch.")
    ] = None,
    ewma_weight: Annotated[
        Text, _option("--ewma-weight", "SHARE", "Closed loop: of the newest sample, as for launch.")
    ] = None,
    greedy_interval: Annotated[
        Text, _option("--greedy-interval", "TIME", "Between greedy's decisions. [default: a slot]")
    ] = None,
    opera_cutoff: Annotated[
        Text, _option("--opera-cutoff", "SIZE", "Opera's smallest bulk flow. [default: 15MB]")
    ] = None,
    opera_bulk: Annotated[
        Text, _option("--opera-bulk", "NAME", "rotorlb, or direct only. [default: rotorlb]")
    ] = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = None,
    config: options.ConfigFile = None,
    jobs: Jobs = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compare flow completion times, in a flow-level simulation."""
    flags = dict(locals())
    from vermilion.evaluate.fct.study import run_study

    _evaluate(run_study, **flags)


def _evaluate(
    run_study: Callable[["StudySettings", int | None, Callable[[str], None]], "Report"],
    config: Path | None,
    jobs: int | None,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
    **flags: object,
) -> None:
    import json

    from vermilion.display import notify
    from vermilion.evaluate.figures import plot_format, render
    from vermilion.evaluate.settings import StudySettings
    from vermilion.output import check_output, write_output

    settings = StudySettings(
        {key: None if value == [] else value for key, value in flags.items()}, config
    )
    inputs = [config, *settings.input_files()]
    outputs = [check_output(path, inputs).resolve() for path in (csv, plot) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("--csv and --plot name the same file.")
    if plot:
        plot_format(plot)

    report = run_study(settings, jobs, cache(notify))  # each notice once
    try:
        if csv:
            write_output(csv, report.csv, inputs)
        if plot:
            write_output(plot, render(report.draw(), plot), inputs)
    finally:  # a full disk must not cost the results of a long sweep
        print(json.dumps(report.document, allow_nan=False) if as_json else _encodable(report.table))


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "replace").decode(encoding)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    group.command()(throughput)
    group.command()(fct)
    app.add_typer(group, name="evaluate", help="Compare Vermilion with other optical networks.")
