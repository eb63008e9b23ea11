"""The last ledger of each life of an agent, found from the log's end without parsing the rest."""

import mmap
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from controlplane.protocol.events import LedgerTotals
from vermilion.analysis.reader import log_files, parse
from vermilion.run.folder import Run


def last_ledgers(run: Run, agent: str, answered: int | None) -> dict[int, LedgerTotals]:
    """By first period. `answered` is that of a life that is still logging, which is left out."""
    files = tuple(log_files(run, agent))
    if answered is None:
        return _read(files)
    return _read_before(files, answered, run.info.config.run_id)


@lru_cache(4096)
def _read_before(files: tuple[Path, ...], first: int, _run_id: int) -> dict[int, LedgerTotals]:
    return {period: ledger for period, ledger in _read(files).items() if period < first}


def _read(files: tuple[Path, ...]) -> dict[int, LedgerTotals]:
    return {item.first_period: item for file in files for item in reversed([*_backwards(file)])}


def _backwards(path: Path) -> Iterator[LedgerTotals]:
    with (
        suppress(OSError, ValueError),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log,
    ):
        end = len(log)
        while end > 0 and (end := log.rfind(b'{"event":"ledger"', 0, end)) >= 0:
            record = parse(log[end : log.find(b"\n", end)])
            if record and isinstance(ledger := record[1], LedgerTotals):
                yield ledger
                if not ledger.first_period:  # no life came before
                    return
                end = log.rfind(b'{"event":"agent_started"', 0, end)
