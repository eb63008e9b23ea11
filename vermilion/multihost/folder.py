"""A run folder that any number of one run's agents share, and no other run can enter."""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from controlplane.model.errors import InputError
from vermilion.run.folder import Run, RunInfo, open_run, remember

_DRAFT = ".run."


def holds_run(folder: Path | None) -> bool:
    """Whether it has a run that an agent might rejoin. Any other content is refused."""
    if folder is None or not folder.exists():
        return False
    # Listed first: another agent makes run.json before anything else.
    used = not folder.is_dir() or any(not p.name.startswith(_DRAFT) for p in folder.iterdir())
    if used and not ((folder / "run.json").exists() and open_run(folder).info.network):
        raise _in_use(folder)
    return used


def join_folder(wanted: Path | None, info: RunInfo, agent: str) -> Run:
    stamp = time.strftime("%Y%m%d-%H%M%S", time.gmtime(info.origin_unix_ns // 10**9))
    folder = wanted or Path("runs", f"{stamp}-{info.config.run_id:08x}")
    holds_run(folder)
    run = Run(folder.resolve(), info)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _claim(run)
        if not run.is_same(open_run(folder).info):
            raise _in_use(folder)
        (folder / "logs").mkdir(exist_ok=True)
        run.log_path(agent).touch()  # the log itself never raises, so learn now if it cannot be
    except OSError as error:
        raise InputError(f"Cannot write in the run folder {folder}: {error.strerror}.") from None
    remember(run.folder, info.origin_unix_ns)
    return run


def _claim(run: Run) -> None:
    """Write run.json unless it is there. A link is whole or absent, and never replaces a file."""
    final, draft = run.folder / "run.json", run.folder / f"{_DRAFT}{secrets.token_hex(8)}"
    if final.exists():
        return
    try:
        draft.write_bytes(run.info.as_json())
        try:
            os.link(draft, final)
        except OSError:
            if not final.exists():  # so this file system has no hard links
                draft.rename(final)
    finally:
        with suppress(OSError):
            draft.unlink()


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder} is already in use; give a new or empty folder as --run-dir.")
