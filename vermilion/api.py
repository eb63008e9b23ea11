"""How a script gets a cluster."""

from pathlib import Path
from typing import Any

from vermilion.client.cluster import Cluster
from vermilion.client.control import SupervisorControl
from vermilion.client.discovery import find_control
from vermilion.run.settings import load_settings
from vermilion.supervisor.launcher import Launcher
from vermilion.text.terminal import notify


def launch(
    tors: int | None = None,
    *,
    config: str | Path | None = None,
    run_dir: str | Path | None = None,
    **options: Any,
) -> Cluster:
    """Start a cluster, and return once its first epoch is active.

    The options are the configuration's keys: `launch(32, traffic="ring", period="200ms")`. The
    cluster stops at the end of a `with` block, at `stop()`, or when this process ends.
    """
    settings = load_settings(config, tors=tors, **options)
    launcher = Launcher(settings, None if run_dir is None else Path(run_dir), notify)
    return attach_once_active(launcher)


def attach_once_active(launcher: Launcher) -> Cluster:
    try:
        cluster = Cluster(SupervisorControl(launcher.run), notify, launcher)
        cluster._await_first_epoch()
    except BaseException:
        launcher.stop()
        raise
    return cluster


def connect(run_dir: str | Path | None = None, *, config: str | Path | None = None) -> Cluster:
    """Attach to a running cluster, by default the latest. Leaving a `with` block only detaches.

    `config` finds a cluster on several hosts by the file that its agents were given.
    """
    return Cluster(find_control(run_dir, config), notify)
