"""The asyncio driver on real sockets, with every agent in this one event loop."""

import asyncio
import tempfile
import threading
import time
from pathlib import Path

import pytest
import zmq

from controlplane import computation
from controlplane.commands import Feed, GetStatus, Offer, Stop
from controlplane.config import Config
from controlplane.fabric import Fabric
from controlplane.host import Host
from controlplane.live.driver import Driver
from controlplane.live.network import LocalNetwork
from controlplane.live.sockets import Sockets
from controlplane.names import agent_names
from vermilion.plan import kind_of
from vermilion.report.summary import analyse
from vermilion.runs import Run, RunInfo, claim_folder

CONFIG = Config(fabric=Fabric(3, 2), wall_period_ns=60_000_000)


class Rig:
    def __init__(self, folder, sockets):
        lead_ns = 200_000_000
        origin_ns, unix_ns = time.monotonic_ns() + lead_ns, time.time_ns() + lead_ns
        info = RunInfo(mode="live", config=CONFIG, scheduler_version=0, origin_unix_ns=unix_ns)
        self.run, self.network = Run(claim_folder(folder), info), LocalNetwork(sockets)
        self.drivers, self.sockets = {}, []
        for name in reversed(agent_names(CONFIG.fabric)):
            self.sockets.append(Sockets(self.network, CONFIG, name))
            host = Host(kind_of(name), CONFIG, name, self.run.open_log(name, 1), -1)
            self.drivers[name] = Driver(host, self.sockets[-1], origin_ns)
        self.drivers["tor-0"].command(Offer(Feed(0, "test", [[0, 10**10, 0]], 1, [])))
        self.tasks = [asyncio.create_task(driver.run()) for driver in self.drivers.values()]

    def status(self, name):
        return self.drivers[name].command(GetStatus())

    async def until(self, condition):
        while not condition():
            assert not any(task.done() for task in self.tasks)
            await asyncio.sleep(0.02)

    async def stop(self):
        period = self.drivers["tor-0"].now() // CONFIG.wall_period_ns + 2
        for driver in self.drivers.values():
            driver.command(Stop(period))
        await asyncio.gather(*self.tasks)
        return analyse(self.run).report


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("controlplane.live.sockets._set_scheduling", lambda name: None)
    with tempfile.TemporaryDirectory() as sockets:
        rig = Rig(tmp_path / "run", Path(sockets))
        yield rig
        for each in rig.sockets:
            each.close()


async def test_agents_agree_over_zeromq_and_close_their_books(rig):
    await rig.until(lambda: len(rig.status("switch-1").activated) >= 3)
    report = await rig.stop()
    assert (report.verdict, report.bytes_verified) == ("sound", True)
    assert report.bytes.delivered > 0


async def test_data_flows_while_a_computation_hangs(rig, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(
        "controlplane.live.worker.compute",
        lambda *job: release.wait() and computation.compute(*job),
    )
    await rig.until(lambda: rig.status("tor-1").ledger.delivered > 10**5)
    assert not rig.status("tor-1").computed
    release.set()
    await rig.until(lambda: rig.status("switch-0").activated)
    assert (await rig.stop()).verdict == "sound"


async def test_a_stranger_is_counted_and_ignored(rig):
    with zmq.Context() as context:
        for port in ("fabric-0", "switch-0"):
            with context.socket(zmq.DEALER) as stranger:
                rig.network.dial(stranger, port)
                stranger.send_multipart([b"import os", b"os.abort()"])
                wanted = "bad_command" if port == "switch-0" else "wrong_sender"
                await rig.until(lambda w=wanted: w in rig.status("switch-0").ledger.dropped)
    await rig.until(lambda: rig.status("switch-0").activated)
    assert (await rig.stop()).dropped_messages.items() >= {("bad_command", 1), ("wrong_sender", 1)}
