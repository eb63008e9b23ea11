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
Chaos = Annotated[bool, Option("--chaos", help="Draw a random schedule of faults from the seed.")]
Csv = Annotated[Path | None, Option("--csv", metavar="FILE", help="Also write the results as CSV.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
]
Jobs = Annotated[
    int | None, Option("--jobs", metavar="J", help="Processes to run. [default: one for each core]")
]
