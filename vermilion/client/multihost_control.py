"""With no supervisor, a client asks the agents themselves who is there, and tells each itself."""

import time
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory

import msgspec

from controlplane.model.errors import InputError, VermilionError
from controlplane.model.fabric import Fabric
from controlplane.model.faults import PROCESS_ACTIONS, Fault
from controlplane.model.names import agent_names, tor_name
from controlplane.protocol.commands import (
    AnyCommand,
    Disturb,
    GetPresence,
    KeepOffers,
    NoteOffered,
    Presence,
    Stop,
)
from controlplane.runtime.runner import PATIENCE_NS
from controlplane.transport.keys import OPERATOR
from controlplane.transport.network import Network
from vermilion.analysis.clocks import clock_warning
from vermilion.client.channel import CommandChannel
from vermilion.client.control import StoppedError
from vermilion.multihost.addresses import open_network
from vermilion.run.deployment import load_deployment
from vermilion.run.folder import Run, RunInfo, open_run
from vermilion.run.offered import note_offered
from vermilion.run.plan import Offering
from vermilion.run.settings import load_settings
from vermilion.supervisor.notes import Record, Roster

CONNECT_S = 1.5
ANSWER_S = 3
FRESH_S = 0.5  # how long a roll call is good for
_STOP_LEAD_NS = 200_000_000
_BATCH_BYTES = 8 << 20  # of traffic in one command to a switch


class MultihostControl:
    def __init__(self, run: Run) -> None:
        fabric, deployment = run.info.config.fabric, run.info.network
        assert deployment is not None
        self.run = run
        self.network: Network = open_network(deployment, OPERATOR, fabric)
        self.present: dict[str, Presence] = {}
        self._names = agent_names(fabric)
        self._channel = CommandChannel(self.network, len(self._names))
        weakref.finalize(self, self._channel.close)
        self._faults: set[Fault] = set(run.info.faults)
        self._called_s = 0.0
        self._origin_ns = 0  # on this process's monotonic clock, which need not be a host's
        self._call_roll(CONNECT_S + 0.005 * len(self._names))
        # Take in the agents' other folders, where this machine can see them.
        named = (Path(presence.folder) for presence in self.present.values())
        folders = _holding(run, [run.folder, *run.others, *named])
        self.sees_a_folder = bool(folders)
        if folders:
            self.run = replace(run, folder=folders[0], others=tuple(folders[1:]))

    def record(self, record: Record) -> Roster:
        for fault in record.faults:
            if fault.action in PROCESS_ACTIONS:
                raise InputError(
                    f"Only a cluster from `vermilion launch` can {fault.action} an agent. These "
                    "belong to whatever started them, so do it on the agent's host; "
                    "cluster.status().pids has the process ids."
                )
        if record.faults:
            self._faults.update(record.faults)
            self._tell(dict.fromkeys(self.present, Disturb(list(self._faults))))
        for offering in record.offerings:
            self._offer(offering)
        if time.monotonic() > self._called_s + FRESH_S:
            self._call_roll()
        return Roster(
            now_ns=self._now(),
            pids={name: presence.pid for name, presence in self.present.items()},
            paused=[],
            faults=list(self._faults),
            warnings=clock_warning({name: p.clocks for name, p in self.present.items()}),
        )

    def halt(self) -> None:
        period_ns = self.run.info.config.wall_period_ns
        with suppress(StoppedError):
            self._call_roll()
            lead_ns = _STOP_LEAD_NS + 1_000_000 * len(self._names) + period_ns // 3
            stop = Stop(max(0, (self._now() + lead_ns) // period_ns + 1))
            give_up_ns = max(self._now(), stop.period * period_ns) + 3 * (PATIENCE_NS + period_ns)
            while self._now() < give_up_ns:
                # Said again each time, for an agent that has only now come within reach.
                self._channel.ask(dict.fromkeys(self.present, stop), ANSWER_S, 0)
                time.sleep(0.2)
                self._call_roll()
            raise VermilionError(f"{', '.join(self.present)} did not stop when told to.")

    def absent(self) -> list[str]:
        return [name for name in self._names if name not in self.present]

    def places(self) -> list[str]:
        """The agents' folders, as scp names them."""
        return sorted({f"{agent.host}:{agent.folder}" for agent in self.present.values()})

    def _now(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    def _offer(self, offering: Offering) -> None:
        """The switches keep every ToR's part, also of those that are down."""
        tors = self.run.info.config.fabric.tors
        offers = {tor_name(tor): offering.offer_to(tor, tors) for tor in range(tors)}
        self._tell({name: offers[name] for name in self.present if name in offers})
        switches = [name for name in self.present if name not in offers]
        batch: dict[int, bytes] = {}
        for tor, offer in enumerate(offers.values()):
            batch[tor] = msgspec.msgpack.encode(offer)
            if tor == tors - 1 or sum(map(len, batch.values())) > _BATCH_BYTES:
                self._tell(dict.fromkeys(switches, KeepOffers(offering.period, batch)))
                batch = {}
        self._note_offered(offering, switches or list(self.present)[:1])

    def _note_offered(self, offering: Offering, agents: list[str]) -> None:
        """In those agents' folders, which may be on no disk that this machine sees."""
        writers = {(p.host, p.folder): name for name, p in self.present.items() if name in agents}
        with TemporaryDirectory() as scratch:
            note_offered(Path(scratch), self.run.info.config.fabric, offering, time.time_ns())
            for path in sorted(Path(scratch).glob("*/*")):  # the flows, then what names them
                size_bytes = path.stat().st_size
                with path.open("rb") as file:
                    for offset in range(0, size_bytes, _BATCH_BYTES):
                        last = offset + _BATCH_BYTES >= size_bytes
                        part = NoteOffered(path.name, file.read(_BATCH_BYTES), not offset, last)
                        self._tell(dict.fromkeys(writers.values(), part))

    def _tell(self, commands: Mapping[str, AnyCommand]) -> None:
        answers = self._channel.ask(commands, ANSWER_S)
        if silent := [name for name in commands if name not in answers]:
            self._call_roll()
            if silent := [name for name in silent if name in self.present]:
                raise VermilionError(f"{', '.join(silent)} did not answer, and may not have heard.")

    def _call_roll(self, connect_s: float = 0) -> None:
        """An agent that was not connected is not waited for, so the dead slow nothing down."""
        for patience_s in (connect_s, 0 if connect_s else CONNECT_S / 3):
            asked_ns = time.monotonic_ns()
            commands = dict.fromkeys(self._names, GetPresence())
            answers = self._channel.ask(commands, ANSWER_S + patience_s, patience_s)
            present = {
                name: answer
                for name in self._names
                if isinstance(answer := answers.get(name), Presence)
                and answer.run_id == self.run.info.config.run_id
            }
            if present:
                break
        else:
            raise StoppedError(
                f"The cluster in {self.run.folder} has stopped, or all its agents are frozen or "
                "out of reach."
            )
        self.present, self._called_s = present, time.monotonic()
        self._faults.update(fault for presence in present.values() for fault in presence.faults)
        if connect_s:  # those answers came at any time, so ask again to learn what time it is
            self._call_roll()
        else:
            self._origin_ns = asked_ns - median_low(p.now_ns for p in present.values())


def _holding(run: Run, folders: Iterable[Path]) -> list[Path]:
    found = []
    for folder in dict.fromkeys(folders):
        with suppress(InputError, OSError):
            if run.is_same((other := open_run(folder)).info):
                found.append(other.folder)
    return list(dict.fromkeys(found))


def control_by_config(config: Path | str) -> MultihostControl:
    """Any one agent can describe the run, so its folder need not be on this machine."""
    deployment = load_deployment(config)
    settings = load_settings(config)
    # With the number of ToRs left to a flag, the agents that every fabric has will do.
    fabric = settings.fabric() if settings.tors else Fabric(2, 1)
    names = agent_names(fabric)
    channel = CommandChannel(open_network(deployment, OPERATOR, fabric), len(names))
    try:
        for asked in (names[-1:], names):
            answers = channel.ask(dict.fromkeys(asked, GetPresence(True)), ANSWER_S, CONNECT_S)
            for answer in answers.values():
                if isinstance(answer, Presence) and answer.run:
                    info = msgspec.json.decode(answer.run, type=RunInfo)
                    info.network = deployment  # the keys may be somewhere else on the agent's host
                    return MultihostControl(Run(Path(answer.folder), info))
    finally:
        channel.close()
    raise InputError(
        f"No running agent answers on the hosts and port of {config} to the keys in "
        f"{deployment.keys}."
    )
