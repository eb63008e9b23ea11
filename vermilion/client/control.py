"""A client's view of whoever looks after the processes: on one machine, the supervisor."""

from contextlib import suppress
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Protocol

from controlplane.model.errors import InputError, VermilionError
from controlplane.transport.network import LocalNetwork, Network
from vermilion.run.folder import SUPERVISOR, Run
from vermilion.supervisor.notes import Failed, Halt, Record, Roster, hear, tell

ANSWER_S = 180  # a change waits for any computation that holds the clock


class StoppedError(VermilionError):
    """The cluster is no longer running."""


class Control(Protocol):
    run: Run
    network: Network

    def record(self, record: Record) -> Roster:
        """Carry out the record's faults and traffic, and say who is there."""
        ...

    def halt(self) -> None:
        """Stop the cluster, and return once it has."""
        ...


class SupervisorControl:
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
