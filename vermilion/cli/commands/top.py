import os
import sys
from contextlib import closing

import typer

from vermilion.cli.options import ClusterConfig, RunDir


def register(app: typer.Typer) -> None:
    app.command()(top)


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
