"""Finds the cluster that a command means, and tells whether a run is still going."""

from contextlib import suppress
from pathlib import Path

from controlplane.model.errors import InputError
from vermilion.client.control import Control, StoppedError, SupervisorControl
from vermilion.client.multihost_control import MultihostControl, control_by_config
from vermilion.run.folder import Run, open_run, recent_folders
from vermilion.supervisor.notes import Record


def control_of(run: Run) -> Control | None:
    """None unless the run is going on."""
    if run.info.network and not run.seems_live():
        return None
    return _reach(run)


def _reach(run: Run) -> Control | None:
    with suppress(StoppedError):
        if run.info.network:
            return MultihostControl(run)
        if run.info.sockets:
            control = SupervisorControl(run)
            control.record(Record())
            return control
    return None


def find_control(run_dir: Path | str | None, config: Path | str | None = None) -> Control:
    """Of the run in a folder, or on a configuration's hosts, or of the latest that is going on."""
    if config is not None:
        if run_dir is not None:
            raise InputError("Give either --run-dir or --config to say which cluster, not both.")
        return control_by_config(config)
    if run_dir is not None:
        if control := _reach(open_run(run_dir)):
            return control
        raise InputError(f"No cluster is running in {run_dir}; `vermilion report` reads its logs.")
    for folder in recent_folders():
        with suppress(InputError):
            if control := control_of(open_run(folder)):
                return control
    raise InputError("No cluster is running; start one with `vermilion launch 32 --detach`.")


def is_running(run: Run) -> bool:
    try:
        return control_of(run) is not None
    except InputError:  # another user's, so all that can be told is that its logs have not ended
        return False
