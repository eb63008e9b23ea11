"""The options that describe a run, which `launch` and `simulate` share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vermilion.cli import options
from vermilion.cli.options import Count, Text

NewRunDir = Annotated[
    Path | None,
    Option("--run-dir", metavar="DIR", help="A new or empty folder. [default: runs/DATE-TIME]"),
]
Tors = Annotated[Text, Argument(metavar="N", help="The number of ToRs.", show_default=False)]


def _text(flag: str, metavar: str, help_text: str) -> Any:
    return Annotated[Text, Option(flag, metavar=metavar, help=help_text)]


def _count(flag: str, help_text: str) -> Any:
    return Annotated[Count, Option(flag, metavar="P", help=help_text)]


SETTINGS: dict[str, Any] = {
    "switches": options.Switches,
    "k": options.K,
    "algorithm": options.Algorithm,
    "period": _text("--period", "TIME", "Wall time of a period. [default: to suit the machine]"),
    "pace": _text("--pace", "NAME", "One message an uplink each phase or slot. [default: phase]"),
    "periods": _count("--periods", "Stop after so many periods."),
    "duration": _text("--duration", "TIME", "Stop after so much wall time."),
    "traffic": options.Traffic,
    "load": options.Load,
    "window": options.Window,
    "hold": options.Hold,
    "hosts_per_rack": options.HostsPerRack,
    "input_format": options.InputFormat,
    "scenario": _text("--scenario", "FILE", "Timed traffic changes and faults."),
    "seed": options.Seed,
    "estimator": _text("--estimator", "NAME", "arrivals, or backlog to add what is still queued."),
    "ewma_weight": _text("--ewma-weight", "SHARE", "Of the newest period in the estimate."),
    "quantizer": options.Quantizer,
    "queue_size": _text("--queue-size", "SIZE", "Of each VOQ. [default: 2GiB]"),
    "link_rate": options.LinkRate,
    "send_time": options.SendTime,
    "reconfigure_time": options.ReconfigureTime,
    "compute_delay_periods": _text("--compute-delay-periods", "P", "Slow every computation."),
    "fallback_periods": _count(
        "--fallback-periods", "Without a commit, before the plain rotor. [default: 10]"
    ),
    "log_cap": _text("--log-cap", "SIZE", "Of each agent's log. [default: 128MB]"),
}


def takes_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each setting. They arrive in its `**flags`."""
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in SETTINGS.items()
    ]
    vars(command)["__signature__"] = signature.replace(parameters=own + shared)
    command.__annotations__ |= SETTINGS
    return command
