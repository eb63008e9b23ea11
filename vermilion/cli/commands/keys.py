from pathlib import Path

import typer

from vermilion.cli.commands.agent import KeysDir
from vermilion.cli.options import ConfigFile, Json, Switches
from vermilion.cli.printing import print_json
from vermilion.cli.run_options import Tors


def register(app: typer.Typer) -> None:
    app.command()(keys)


def keys(
    tors: Tors = None,
    switches: Switches = None,
    config: ConfigFile = None,
    folder: KeysDir = None,
    as_json: Json = False,
) -> None:
    """Make the keys that `vermilion agent` needs: one for each agent, and the operator's."""
    from controlplane.live.keys import create_keys
    from controlplane.names import agent_names
    from vermilion.hosts.site import load_site
    from vermilion.settings import load_settings

    fabric = load_settings(config, tors=tors, switches=switches).fabric()
    site = load_site(config, keys=folder)
    create_keys(Path(site.keys), agent_names(fabric))
    if as_json:
        print_json({"keys": site.keys, "tors": fabric.tors, "switches": fabric.switches})
    else:
        print(
            f"Made keys for {fabric.tors} ToRs, {fabric.switches} switches and the operator in "
            f"{site.keys}.\nEvery host needs this folder; keep it from other users."
        )
