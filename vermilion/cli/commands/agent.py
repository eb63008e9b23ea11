import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from controlplane.errors import InputError
from vermilion.cli.options import ConfigFile, Count, Text
from vermilion.cli.run_options import Tors, takes_settings

KeysDir = Annotated[
    Path | None,
    Option("--keys", metavar="DIR", help="The keys' folder. [default: keys, beside --config]"),
]


def register(app: typer.Typer) -> None:
    app.command()(agent)


@takes_settings
def agent(
    tors: Tors = None,
    config: ConfigFile = None,
    role: Annotated[
        Text,
        Option("--role", metavar="NAME", help="Such as tor-3 or switch-0. [default: by the rank]"),
    ] = None,
    hosts: Annotated[
        Text,
        Option("--hosts", metavar="LIST", help="Such as a,b or node[1-4]. [default: 127.0.0.1]"),
    ] = None,
    port: Annotated[
        Count, Option("--port", metavar="PORT", help="The cluster's first. [default: 27500]")
    ] = None,
    keys: KeysDir = None,
    wait: Annotated[
        str, Option("--wait", metavar="TIME", help="How long to wait for the other agents.")
    ] = "5min",
    run_dir: Annotated[
        Path | None,
        Option(
            "--run-dir",
            metavar="DIR",
            help="New, empty, or this run's. [default: runs/DATE-TIME-ID]",
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Run one agent, for MPI, Slurm or a service manager to start.

    Ranks 0 to N-1 are the ToRs, and the rest are the switches. Make keys first, with
    `vermilion keys`.
    """
    _travel_light()
    from vermilion.hosts.agent import run_agent
    from vermilion.hosts.roles import choose_role
    from vermilion.hosts.site import load_site
    from vermilion.settings import load_settings
    from vermilion.units import parse_time

    settings = load_settings(config, tors=tors, **flags)
    site = load_site(config, hosts=hosts, port=port, keys=keys)
    try:
        wait_ns = parse_time(wait)
    except InputError as error:
        raise InputError(f"--wait: {error}") from None
    run_agent(choose_role(role, settings.fabric(), os.environ), settings, site, run_dir, wait_ns)


def _travel_light() -> None:
    """Each agent pays for its own imports, where the forked ones of `launch` share theirs."""
    # No agent does linear algebra, and numpy would start a thread for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "rich" not in sys.modules:  # structlog takes it if it can, for a console that is never used
        sys.modules["rich"] = None  # type: ignore[assignment]
        import_module("structlog")
        del sys.modules["rich"]
