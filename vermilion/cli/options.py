"""Options that several commands take, declared once so that each keeps one name and meaning.

None means "not given", which leaves the choice to `--config` or the default.
"""

from pathlib import Path
from typing import Annotated

from typer import Option

Text = str | None
Count = int | None

ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A TOML file. Flags override it.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
RunDir = Annotated[
    Path | None, Option("--run-dir", metavar="DIR", help="The run's folder. [default: the latest]")
]
Switches = Annotated[Count, Option("--switches", metavar="D", help="Rotor switches. [default: 4]")]
K = Annotated[
    Count, Option("--k", metavar="K", help="A period has K times N matchings. [default: 3]")
]
Algorithm = Annotated[
    Text,
    Option(
        "--algorithm", metavar="NAME", help="optimal, paper, rotor or greedy. [default: optimal]"
    ),
]
Quantizer = Annotated[
    Text,
    Option("--quantizer", metavar="NAME", help="round-up, or paper to round down to whole slots."),
]
LinkRate = Annotated[
    Text, Option("--link-rate", metavar="RATE", help="Of one uplink. [default: 100Gbps]")
]
SendTime = Annotated[
    Text,
    Option("--send-time", metavar="TIME", help="Sending in a slot, fabric time. [default: 4.5us]"),
]
ReconfigureTime = Annotated[
    Text,
    Option(
        "--reconfigure-time", metavar="TIME", help="Dark in a slot, fabric time. [default: 0.5us]"
    ),
]
Traffic = Annotated[
    Text,
    Option(
        "--traffic",
        metavar="NAME|FILE",
        help="uniform, ring, permutation, incast, skew-0.3, websearch, or a file.",
    ),
]
Load = Annotated[
    Text,
    Option(
        "--load", metavar="SHARE", help="The busiest ToR's share of its uplinks. [default: 0.5]"
    ),
]
Window = Annotated[
    Text, Option("--window", metavar="TIME", help="Cut a trace into such windows. [default: 60s]")
]
Hold = Annotated[
    Count, Option("--hold", metavar="P", help="Periods that each window lasts. [default: 10]")
]
HostsPerRack = Annotated[
    Count,
    Option("--hosts-per-rack", metavar="H", help="For the hosts in a flow list. [default: 1]"),
]
InputFormat = Annotated[
    Text,
    Option("--input-format", metavar="NAME", help="The traffic file's format, if it is ambiguous."),
]
Seed = Annotated[Count, Option("--seed", metavar="S", help="Fixes all randomness. [default: 0]")]
