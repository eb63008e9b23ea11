"""Real agent processes, driven through the Python API."""

import os
import signal
import stat
from pathlib import Path

import numpy as np
import psutil
import pytest

import vermilion
from tests.support import alive, eventually, read_lines
from vermilion.run.folder import open_run


@pytest.fixture
def cluster(tmp_path):
    with vermilion.launch(5, switches=2, run_dir=tmp_path / "run") as cluster:
        yield cluster


def in_step(cluster, agreeing=5, switches=2):
    status = cluster.status()
    fresh = status.epoch is not None and status.epoch >= status.period - 3
    return fresh and (status.agreeing, status.switches_on_epoch) == (agreeing, switches)


def closes_soundly(cluster):
    cluster.stop()
    report = cluster.report()
    totals = report["bytes"]
    assert (report["verdict"], totals["misdelivered"]) == ("sound", 0), report
    assert totals["injected"] == totals["delivered"] + totals["queued"] + totals["lost"]
    return report


def test_thirty_two_processes_follow_an_injection_and_agree(tmp_path):
    with vermilion.launch(32, run_dir=tmp_path / "run", period="300ms") as cluster:
        pids = cluster.status().pids
        assert len(set(pids.values())) == 36
        tor = cluster.tor(0)
        tor.inject(dst=17, rate="200Gbps")
        eventually(lambda: (tor.schedule().slots[:, :, 0] == 17).sum() > 48)
        assert isinstance(tor.schedule(), vermilion.Schedule)
        eventually(lambda: "32 of 32 agree" in repr(cluster.status()))
    assert not any(map(alive, pids.values()))
    assert cluster.report()["verdict"] == "sound"
    assert {line["pid"] for line in read_lines(cluster.run_dir)} == set(pids.values())


def test_rates_and_flows_show_in_queues_estimates_and_logs(cluster):
    tor = cluster.tor(1)
    tor.inject(dst=3, rate="10Gbps")
    eventually(lambda: cluster.tor(4).matrix()[1, 3] > 5e9)
    assert np.flatnonzero(tor.estimate()).tolist() == [3]
    tor.clear()
    tor.inject(dst=2, size="5MB")
    eventually(lambda: read_lines(cluster.run_dir, "tor-1", "flow_completed"))
    eventually(lambda: not tor.voq().any())
    tor.inject(dst=0, size="1GB")
    assert tor.voq()[0] > 0.9e9
    assert "MB" in repr(tor.voq()) or "GB" in repr(tor.voq())
    cluster.inject(np.roll(np.eye(5), 2, axis=1), load=0.2)
    eventually(lambda: tor.matrix()[3, 0] > 1e10)
    assert closes_soundly(cluster)["flows"]["completed"] == 1


def test_bad_calls_get_a_sentence_and_the_cluster_carries_on(cluster):
    tor = cluster.tor(0)
    for call, message in [
        (lambda: tor.inject(dst=5, rate="1G"), "no ToR 5"),
        (lambda: tor.inject(dst=-1, rate="1G"), "no ToR -1"),
        (lambda: tor.inject(dst=0, rate="1G"), "cannot send to itself"),
        (lambda: tor.inject(dst=1, rate="-1G"), "negative"),
        (lambda: tor.inject(dst=1, rate="1 parsec"), "Unknown unit"),
        (lambda: tor.inject(dst=1), "either a rate"),
        (lambda: cluster.inject("rign"), "ring"),
        (lambda: cluster.kill("switch-2"), "no agent 'switch-2'"),
        (lambda: cluster.kill(None), "needs an agent"),
        (lambda: cluster.loss(5), "from 0 to 1"),
        (lambda: cluster.wait(periods=-1), "negative"),
    ]:
        with pytest.raises(vermilion.InputError, match=message):
            call()
    eventually(lambda: in_step(cluster))


def test_kills_and_pauses_are_real_signals_and_are_survived(cluster):
    cluster.inject("uniform", load=0.3)
    pids = cluster.status().pids
    cluster.kill(["switch-1", "tor-4"])
    cluster.pause("tor-3")
    assert not alive(pids["switch-1"])
    assert psutil.Process(pids["tor-3"]).status() == psutil.STATUS_STOPPED
    with pytest.raises(vermilion.VermilionError, match="tor-4 is down"):
        cluster.tor(4).voq()
    eventually(lambda: in_step(cluster, agreeing=3, switches=1))
    cluster.inject("ring", load=0.3)  # which neither of the absent ToRs is there to hear
    cluster.restart(["switch-1", "tor-4"])
    cluster.resume("tor-3")
    eventually(lambda: in_step(cluster))
    eventually(lambda: np.flatnonzero(cluster.tor(0).matrix()[3:]).tolist() == [4, 5])
    assert closes_soundly(cluster)["bytes"]["lost"] > 0


def test_signals_from_outside_are_seen_and_survived(cluster):
    cluster.inject("uniform", load=0.3)
    pids = cluster.status().pids
    os.kill(pids["tor-1"], signal.SIGKILL)
    os.kill(pids["tor-2"], signal.SIGSTOP)
    os.kill(pids["switch-0"], signal.SIGTERM)
    eventually(lambda: cluster.status().down == ["tor-1", "switch-0"])
    assert cluster.status().paused == ["tor-2"]
    eventually(lambda: in_step(cluster, agreeing=3, switches=1))
    closes_soundly(cluster)
    assert not any(map(alive, pids.values()))


def test_link_faults_apply_live_and_heal(cluster):
    cluster.inject("uniform", load=0.3)
    cluster.partition("tor-0")
    eventually(lambda: in_step(cluster, agreeing=4))
    assert "partition tor-0" in repr(cluster.status())
    cluster.loss(0.2)
    cluster.duplicate(0.5, "switch-0")
    cluster.delay("2ms", "tor-1", "switch-1", jitter="3ms")
    cluster.skew("tor-2", "-5ms")
    cluster.wait(periods=5)
    cluster.heal()
    eventually(lambda: in_step(cluster))
    report = closes_soundly(cluster)
    assert report["lost_by_cause"].keys() >= {"partition", "link_loss"}
    assert report["dropped_messages"]["replayed"] > 0


def test_two_clusters_run_at_once_and_clients_come_and_go(cluster, tmp_path):
    with vermilion.launch(3, run_dir=tmp_path / ("long-" * 30)) as other:
        with vermilion.connect() as latest, vermilion.connect(cluster.run_dir) as first:
            assert (latest.status().tors, first.status().tors) == (3, 5)
        assert other.status().down == []
    assert vermilion.connect().status().tors == 5
    assert cluster.report()["verdict"] == "incomplete"


def test_only_the_owner_can_reach_the_agents(cluster):
    sockets = Path(open_run(cluster.run_dir).info.sockets)
    assert stat.S_IMODE(sockets.stat().st_mode) == 0o700
    for pid in cluster.status().pids.values():
        assert psutil.Process(pid).net_connections("inet") == []
    cluster.stop()
    assert not sockets.exists()
    with pytest.raises(vermilion.VermilionError, match="has stopped"):
        cluster.status()


def test_agents_stop_if_their_supervisor_is_killed(cluster):
    pids = cluster.status().pids
    cluster.pause("tor-1")
    os.kill(psutil.Process(pids["tor-0"]).ppid(), signal.SIGKILL)
    eventually(lambda: not any(map(alive, pids.values())))
    assert cluster.report()["violations"] == []
