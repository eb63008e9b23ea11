"""`vermilion schedule`: one schedule for a traffic file, with no cluster."""

import re
import shutil
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controlplane.errors import InputError
from vermilion.cli import options
from vermilion.display import notify

if TYPE_CHECKING:
    from vermilion.scheduling.summary import Summary
    from vermilion.settings import Settings

_OUTPUT_SUFFIXES = (".json", ".csv", ".npy", ".txt")
_TERMINAL = Path("-")

File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE",
        help="A matrix, pair list, flow list or trace; - for standard input; or a pattern's name.",
        show_default=False,
    ),
]
Tors = Annotated[
    int | None,
    typer.Option("--tors", metavar="N", help="Fold or pad to N ToRs. [default: the file's racks]"),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Save as .json, .csv (circuits), .npy or .txt (OpenOptics). May be repeated.",
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help="Draw demand beside capacity: .png, .svg, .pdf, or - for the terminal.",
    ),
]
Radix = Annotated[
    int | None,
    typer.Option(
        "--radix",
        metavar="R",
        help="Add to the JSON the settings of a Clos network of R-port switches for each rotor.",
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(schedule)


def schedule(
    file: File = None,
    tors: Tors = None,
    switches: options.Switches = None,
    k: options.K = None,
    algorithm: options.Algorithm = None,
    outputs: Outputs = None,
    plot: Plot = None,
    radix: Radix = None,
    as_json: options.Json = False,
    input_format: options.InputFormat = None,
    hosts_per_rack: options.HostsPerRack = None,
    quantizer: options.Quantizer = None,
    load: options.Load = None,
    link_rate: options.LinkRate = None,
    send_time: options.SendTime = None,
    reconfigure_time: options.ReconfigureTime = None,
    seed: options.Seed = None,
    config: options.ConfigFile = None,
) -> None:
    """Compute one schedule for a traffic file, with no cluster."""
    from vermilion.output import write_output
    from vermilion.scheduling import export
    from vermilion.scheduling.plot import draw_picture, draw_text
    from vermilion.settings import load_settings

    settings = load_settings(
        config,
        traffic=file,
        tors=tors,
        switches=switches,
        k=k,
        algorithm=algorithm,
        hosts_per_rack=hosts_per_rack,
        quantizer=quantizer,
        load=load,
        link_rate=link_rate,
        send_time=send_time,
        reconfigure_time=reconfigure_time,
        seed=seed,
        input_format=input_format,
    )
    if not isinstance(settings.traffic, str | Path) or not settings.traffic:
        raise InputError("Name a traffic file, - for standard input, or a pattern with --tors N.")
    if plot == _TERMINAL and as_json:
        raise InputError("--json leaves no room for a plot in the terminal; give --plot a file.")
    if load is not None and settings.quantizer is None:
        notify("The load is used only with --quantizer: a schedule is the same at any load.")
    outputs = outputs or []
    picture = None if plot == _TERMINAL else plot
    _check_outputs(outputs, picture, [settings.traffic, config])

    summary = _compute(settings)
    rows, extras = summary.rows(), summary.fields()
    if radix is not None:
        from vermilion.scheduling.clos import clos_settings

        extras["clos"] = clos_settings(summary.schedule, radix)
        rows.append(("Clos", _describe_clos(extras["clos"])))
        if not as_json and not any(path.suffix.lower() == ".json" for path in outputs):
            notify("The small switches' settings are in the JSON; add --json or -o FILE.json.")
    for path in outputs:
        write_output(path, _content(path.suffix.lower(), summary, extras))
    if picture:
        suffix = picture.suffix.lower()
        write_output(picture, draw_picture(summary.schedule, summary.demand, suffix))

    if as_json:
        sys.stdout.writelines(export.as_json(summary.schedule, extras))
        return
    rows += [("Saved", str(path)) for path in (*outputs, picture) if path]
    _show("\n".join(f"{heading:<13}{text}" for heading, text in rows))
    if plot == _TERMINAL:
        _show("\n" + draw_text(summary.schedule, summary.demand, shutil.get_terminal_size()[0]))


def _show(text: str) -> None:
    """A label may hold characters that this terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    if encoding.lower() != "utf-8":
        text = text.replace("µ", "u")
    print(text.encode(encoding, "replace").decode(encoding))


def _check_outputs(outputs: list[Path], picture: Path | None, inputs: list[Any]) -> None:
    from vermilion.output import check_output
    from vermilion.scheduling.plot import PICTURE_SUFFIXES

    # A file that is redirected to standard input is an input too.
    inputs = ["/dev/stdin" if source == "-" else source for source in inputs]
    wanted: list[tuple[Path, tuple[str, ...]]] = [(path, _OUTPUT_SUFFIXES) for path in outputs]
    for path, suffixes in wanted + ([(picture, PICTURE_SUFFIXES)] if picture else []):
        check_output(path, inputs)
        if path.suffix.lower() not in suffixes:
            raise InputError(
                f"Cannot tell what to write to {path}; "
                f"end its name in {', '.join(suffixes[:-1])} or {suffixes[-1]}."
            )


def _compute(settings: "Settings") -> "Summary":
    from controlplane.fabric import Fabric
    from controlplane.schedulers import COMPILED, SLOW_PATH_NOTICE
    from vermilion.scheduling.compute import compute_schedule
    from vermilion.scheduling.summary import summarize
    from vermilion.traffic import load_demand
    from vermilion.traffic.patterns import scaled
    from vermilion.traffic.workload import DEFAULT_LOAD

    warnings.filterwarnings("ignore", re.escape(SLOW_PATH_NOTICE))  # it comes as a notice instead
    demand = load_demand(settings.traffic, settings.tors, settings.read_options(), settings.seed)
    for notice in demand.notices + ([] if COMPILED else [SLOW_PATH_NOTICE]):
        notify(notice)
    fabric = settings.fabric(len(demand.matrix))
    matrix = demand.matrix
    if settings.quantizer is not None:
        load = DEFAULT_LOAD if settings.load is None else settings.load
        if not load:
            raise InputError("At load 0 there is no demand to quantize; give a higher --load.")
        # A quantizer sees bytes a period. compute_schedule knows only the default links' cells.
        cell_bytes = Fabric(fabric.tors).cell_bytes
        matrix = scaled(matrix, load * fabric.cells * cell_bytes / fabric.duty_cycle)
        caveat = "; rounding down voids the guarantee" if settings.quantizer == "paper" else ""
        notify(f"The demand is quantized as a cluster's ToRs would at load {load:g}{caveat}.")
    computed = compute_schedule(
        matrix, fabric.switches, fabric.k, settings.algorithm, settings.quantizer
    )
    return summarize(computed, fabric, demand)


def _content(suffix: str, summary: "Summary", extras: dict[str, Any]) -> bytes | Iterable[str]:
    from vermilion.scheduling import export

    if suffix == ".json":
        return export.as_json(summary.schedule, extras)
    if suffix == ".csv":
        return export.as_circuits(summary.schedule, summary.demand.labels)
    if suffix == ".npy":
        return export.as_npy(summary.schedule)
    dropped, circuits = export.one_way_circuits(summary.schedule)
    notify(
        f"OpenOptics keeps only two-way circuits, so it would drop {dropped:,} of these "
        f"{circuits:,} ({dropped / max(circuits, 1):.1%})."
    )
    return export.as_openoptics(summary.schedule)


def _describe_clos(clos: dict[str, Any]) -> str:
    sizes = [len(stage) for stage in clos["stages"]]
    if sizes == [1]:
        return f"each rotor fits in one switch of {clos['radix']} ports"
    return (
        f"each rotor is {len(sizes)} stages of {' + '.join(map(str, sizes))} switches, "
        f"at most {clos['radix']} x {clos['radix']}"
    )
