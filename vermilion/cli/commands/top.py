import os
import sys
from contextlib import closing

import typer

from vermilion.cli.commands.attach import ClusterConfig
from vermilion.cli.options import RunDir


def register(app: typer.Typer) -> None:
    app.command()(top)


def top(run_dir: RunDir = None, config: ClusterConfig = None) -> None:
    """Watch a running cluster: demand, circuits, epochs and traffic.

    Press q to leave it running. Without a terminal, this prints one frame.
    """
    from vermilion.cluster.attachment import Attachment
    from vermilion.cluster.overseer import StoppedError, find_overseer
    from vermilion.display import printable
    from vermilion.views.top.terminal import print_once, watch

    with closing(Attachment(find_overseer(run_dir, config))) as attached:
        if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
            print_once(attached)
            return
        try:
            watch(attached)
        except StoppedError as stopped:
            print(f"{printable(str(stopped))}\n`vermilion report` reads its logs.")
