"""The commands that talk to a running cluster."""

import os
import sys
from contextlib import closing
from typing import Annotated

import typer

from vermilion.cli.options import ClusterConfig, Json, RunDir
from vermilion.cli.printing import end_with_report, print_json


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

    with connect(run_dir, config=config) as cluster:
        if code is None and sys.stdin.isatty():
            interact(cluster, tor, "leaves it running")
        else:
            run_code(cluster, tor, sys.stdin.read() if code is None else code)


def status(run_dir: RunDir = None, config: ClusterConfig = None, as_json: Json = False) -> None:
    """Show a running cluster's epoch, agreement and update latency."""
    from vermilion.api import connect

    with connect(run_dir, config=config) as cluster:
        now = cluster.status()
    if as_json:
        print_json(now)
    else:
        print(f"{now!r}\nFolder     {now.run_dir}")


def stop(run_dir: RunDir = None, config: ClusterConfig = None, as_json: Json = False) -> None:
    """Stop a running cluster cleanly, and print its report."""
    from vermilion.analysis.report import analyse
    from vermilion.client.discovery import find_control
    from vermilion.client.multihost_control import MultihostControl
    from vermilion.text.phrases import few
    from vermilion.text.terminal import notify, printable

    control = find_control(run_dir, config)
    places = []
    if isinstance(control, MultihostControl):
        places = [] if control.sees_a_folder else control.places()
        if absent := control.absent():
            notify(f"No answer from {few(absent)}; stop any that still run on their hosts.")
    control.halt()
    if not places:
        end_with_report(analyse(control.run).report, as_json)
    elif as_json:
        print_json({"run_dirs": places})
    else:
        print("Stopped. Copy these folders here, and give them all to `vermilion report`:")
        print("\n".join(map(printable, places)))


def top(run_dir: RunDir = None, config: ClusterConfig = None) -> None:
    """Watch a running cluster: demand, circuits, epochs and traffic.

    Press q to leave it running. Without a terminal, this prints one frame.
    """
    from vermilion.client.attachment import Attachment
    from vermilion.client.control import StoppedError
    from vermilion.client.discovery import find_control
    from vermilion.text.terminal import printable
    from vermilion.views.top.terminal import print_once, watch

    with closing(Attachment(find_control(run_dir, config))) as attached:
        if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
            print_once(attached)
            return
        try:
            watch(attached)
        except StoppedError as stopped:
            print(f"{printable(str(stopped))}\n`vermilion report` reads its logs.")
