from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from vermilion.cli.flags import run_settings, takes_settings
from vermilion.cli.options import ConfigFile, Json
from vermilion.cli.printing import print_json

if TYPE_CHECKING:
    from vermilion.settings.load import Declarations


def register(app: typer.Typer) -> None:
    app.command()(keys)


def _settings() -> "Declarations":
    from vermilion.run.deployment import NETWORK
    from vermilion.settings.load import pick

    return pick(run_settings() | NETWORK, "tors", "switches", "keys")


@takes_settings(_settings)
def keys(config: ConfigFile = None, as_json: Json = False, **flags: Any) -> None:
    """Make the keys that `vermilion agent` needs: one for each agent, and the operator's."""
    from controlplane.model.names import agent_names
    from controlplane.transport.keys import create_keys
    from vermilion.run.deployment import load_deployment
    from vermilion.run.settings import load_settings

    folder = flags.pop("keys")
    fabric = load_settings(config, **flags).fabric()
    deployment = load_deployment(config, keys=folder)
    create_keys(Path(deployment.keys), agent_names(fabric))
    if as_json:
        print_json({"keys": deployment.keys, "tors": fabric.tors, "switches": fabric.switches})
    else:
        print(
            f"Made keys for {fabric.tors} ToRs, {fabric.switches} switches and the operator in "
            f"{deployment.keys}.\nEvery host needs this folder; keep it from other users."
        )
