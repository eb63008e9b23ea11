"""A client's view of whoever looks after the processes: on one machine, the supervisor."""

from contextlib import suppress
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Protocol

from controlplane.errors import InputError, VermilionError
from controlplane.live.network import LocalNetwork, Network
from vermilion.cluster.protocol import Failed, Halt, Record, Roster, hear, tell
from vermilion.runs import SUPERVISOR, Run, open_run, recent_folders

ANSWER_S = 60


class StoppedError(VermilionError):
    """The cluster is no longer running."""


class Overseer(Protocol):
    run: Run
    network: Network

    def record(self, record: Record) -> Roster:
        """Carry out the record's faults and traffic, and say who is there."""
        ...

    def halt(self) -> None:
        """Stop the cluster, and return once it has."""
        ...


class LocalOverseer:
    def __init__(self, run: Run) -> None:
        assert run.info.sockets is not None
        self.run = run
        self.network: Network = LocalNetwork(Path(run.info.sockets))
        self._address = str(Path(run.info.sockets, SUPERVISOR))

    def record(self, record: Record) -> Roster:
        with self._call() as channel:
            tell(channel, record)
            if not channel.poll(ANSWER_S):
                raise VermilionError("The cluster's supervisor does not answer.")
            answer = hear(channel)
        if isinstance(answer, Failed):
            raise VermilionError(answer.reason)
        if not isinstance(answer, Roster):
            raise self._stopped()
        return answer

    def halt(self) -> None:
        with suppress(StoppedError), self._call() as channel:
            tell(channel, Halt())
            hear(channel)

    def _call(self) -> Connection:
        try:
            return Client(self._address, "AF_UNIX")
        except PermissionError:
            raise InputError(f"The cluster in {self.run.folder} is another user's.") from None
        except OSError:
            raise self._stopped() from None

    def _stopped(self) -> StoppedError:
        return StoppedError(f"The cluster in {self.run.folder} has stopped.")


def overseer_of(run: Run) -> Overseer | None:
    """None unless the run is going on."""
    if run.info.network and not run.seems_live():
        return None
    return _reach(run)


def _reach(run: Run) -> Overseer | None:
    with suppress(StoppedError):
        if run.info.network:
            from vermilion.hosts.overseer import HostsOverseer

            return HostsOverseer(run)
        if run.info.sockets:
            overseer = LocalOverseer(run)
            overseer.record(Record())
            return overseer
    return None


def find_overseer(run_dir: Path | str | None, config: Path | str | None = None) -> Overseer:
    """Of the run in a folder, or on a configuration's hosts, or of the latest that is going on."""
    if config is not None:
        from vermilion.hosts.overseer import overseer_by_config

        if run_dir is not None:
            raise InputError("Give either --run-dir or --config to say which cluster, not both.")
        return overseer_by_config(config)
    if run_dir is not None:
        if overseer := _reach(open_run(run_dir)):
            return overseer
        raise InputError(f"No cluster is running in {run_dir}; `vermilion report` reads its logs.")
    for folder in recent_folders():
        with suppress(InputError):
            if overseer := overseer_of(open_run(folder)):
                return overseer
    raise InputError("No cluster is running; start one with `vermilion launch 32 --detach`.")
