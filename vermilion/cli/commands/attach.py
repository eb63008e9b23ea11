"""The commands that talk to a running cluster."""

import os
import shlex
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from controlplane.model.errors import InputError
from vermilion.cli.options import ClusterConfig, Json, RunDir
from vermilion.cli.printing import end_with_report, print_json

Folder = Annotated[
    Path | None,
    typer.Argument(
        metavar="[RUN_DIR]", help="By default, the latest that is running.", show_default=False
    ),
]


def _which(folder: Path | None, run_dir: Path | None, config: Path | None) -> Path | None:
    from vermilion.client.discovery import pick_folder
    from vermilion.text.terminal import notify

    if folder and run_dir and folder.resolve() != run_dir.resolve():
        raise InputError(f"Give one run's folder, not both {folder} and {run_dir}.")
    return folder or run_dir or (None if config else pick_folder(notify, running=True))


def register(app: typer.Typer) -> None:
    for command in (repl, status, stop, top):
        app.command()(command)


def repl(
    tor: Annotated[str, typer.Argument(metavar="[TOR]", help="The ToR that `tor` is.")] = "0",
    code: Annotated[
        str | None, typer.Option("-c", metavar="CODE", help="Run this code and exit.")
    ] = None,
    run_dir: RunDir = None,
    config: ClusterConfig = None,
) -> None:
    """Open the REPL on a running cluster. Piped input is run as code."""
    from vermilion.api import connect
    from vermilion.cli.repl import interact, run_code

    with connect(_which(None, run_dir, config), config=config) as cluster:
        if code is None and sys.stdin.isatty():
            interact(cluster, tor, "leaves it running")
        else:
            run_code(cluster, tor, sys.stdin.read() if code is None else code)


def status(
    folder: Folder = None,
    run_dir: RunDir = None,
    config: ClusterConfig = None,
    as_json: Json = False,
) -> None:
    """Show a running cluster's epoch, agreement and update latency."""
    from vermilion.api import connect

    with connect(_which(folder, run_dir, config), config=config) as cluster:
        now = cluster.status()
    if as_json:
        print_json(now)
    else:
        print(f"{now!r}\nFolder     {now.run_dir}")


def stop(
    folder: Folder = None,
    run_dir: RunDir = None,
    config: ClusterConfig = None,
    as_json: Json = False,
) -> None:
    """Stop a running cluster cleanly, and print its report."""
    from vermilion.analysis.report import analyse
    from vermilion.client.discovery import find_control, running_folders
    from vermilion.client.multihost_control import MultihostControl
    from vermilion.text.phrases import few
    from vermilion.text.terminal import notify, printable

    control = find_control(_which(folder, run_dir, config), config)
    places = []
    if isinstance(control, MultihostControl):
        places = [] if control.sees_a_folder else control.places()
        if absent := control.absent():
            notify(f"No answer from {few(absent)}; stop any that still run on their hosts.")
    control.halt()
    for other in running_folders():
        if other != control.run.folder:
            notify(
                f"Another cluster still runs; `vermilion stop {shlex.quote(str(other))}` ends it."
            )
    if not places:
        end_with_report(analyse(control.run).report, as_json)
    elif as_json:
        print_json({"run_dirs": places})
    else:
        print("Stopped. Copy these folders here, and give them all to `vermilion report`:")
        print("\n".join(map(printable, places)))


def top(folder: Folder = None, run_dir: RunDir = None, config: ClusterConfig = None) -> None:
    """Watch a running cluster: demand, circuits, epochs and traffic.

    Press q to leave it running. Without a terminal, this prints one frame.
    """
    from vermilion.client.attachment import Attachment
    from vermilion.client.control import StoppedError
    from vermilion.client.discovery import find_control
    from vermilion.text.terminal import printable
    from vermilion.views.top.terminal import print_once, watch

    with closing(Attachment(find_control(_which(folder, run_dir, config), config))) as attached:
        if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
            print_once(attached)
            return
        try:
            watch(attached)
        except StoppedError as stopped:
            print(f"{printable(str(stopped))}\n`vermilion report` reads its logs.")
