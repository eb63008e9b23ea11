"""Options that several commands take and that are not settings. None means "not given"."""

from pathlib import Path
from typing import Annotated

from typer import Option

Text = str | None

ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A TOML file. Flags override it.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
RunDir = Annotated[
    Path | None, Option("--run-dir", metavar="DIR", help="The run's folder. [default: the latest]")
]
NewRunDir = Annotated[
    Path | None,
    Option("--run-dir", metavar="DIR", help="A new or empty folder. [default: runs/DATE-TIME]"),
]
ClusterConfig = Annotated[
    Path | None,
    Option("--config", metavar="FILE", help="Find a cluster on several hosts by its file."),
]
