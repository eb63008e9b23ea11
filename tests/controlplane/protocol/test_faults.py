"""Agreement through loss, crashes and partitions, on the virtual clock."""

import numpy as np
import pytest

from controlplane.model.fabric import Fabric
from controlplane.protocol.commands import GetView
from controlplane.schedulers.build import build_slots
from tests.conftest import ROOT

SCENARIOS = sorted((ROOT / "configs" / "scenarios").glob("*.toml"))
BUSY = {"traffic": "skew-0.5", "load": 0.4}


def on(target):
    return {"target": target}


@pytest.mark.parametrize(("rate", "least"), [(0.05, 0.95), (0.2, 0.6)])
def test_lost_rows_are_repaired_from_peers(simulate, rate, least):
    run = simulate(32, [(0, "loss", {"rate": rate})], periods=40, **BUSY)
    report = run.sound_report()
    assert report.commit_rate >= least
    assert sum(line["repaired"] for line in run.lines("tor-0", "schedule_computed")) > 40
    # Data crosses two links.
    assert report.bytes.lost / report.bytes.injected == pytest.approx(1 - (1 - rate) ** 2, rel=0.15)


def test_a_tor_that_alone_lacks_rows_asks_for_them(simulate):
    cut = {"target": "switch-1", "peer": "tor-3", "one_way": True}
    run = simulate(12, [(2, "partition", cut)], periods=8, **BUSY)
    assert run.sound_report().unanimous_rate == 1
    assert run.lines("tor-3", "schedule_computed")[-1]["repaired"] == 3


def test_without_repair_loss_would_stop_updates(simulate, monkeypatch):
    monkeypatch.setattr("node_agent.gather.ASKS", ())
    monkeypatch.setattr("switch_agent.crossbar.SHARE_PEERS", 0)
    run = simulate(32, [(0, "loss", {"rate": 0.05})], periods=15, **BUSY)
    assert run.sound_report().commit_rate < 0.2


@pytest.mark.parametrize("tors", [32, 10])
def test_a_dead_switch_is_scheduled_around_and_taken_back(simulate, tors):
    faults = [(5, "kill", on("switch-1")), (15, "restart", on("switch-1"))]
    run = simulate(tors, faults, periods=22, **BUSY).run_to(10.7)
    active = run.command("tor-0", GetView()).active
    slots = np.frombuffer(active.slots, np.int16).reshape(-1, 4, tors)
    demand = np.frombuffer(active.demand, np.int64).reshape(tors, tors)
    assert active.dead_switches == [1]
    assert (slots == build_slots(demand, Fabric(tors), "optimal", (), [1])).all()
    for source in range(tors):
        assert set(slots[:, [0, 2, 3], source].flat) - {-1} == set(range(tors)) - {source}
    assert run.run_to(20).command("tor-0", GetView()).active.dead_switches == []
    assert run.committed_periods() == set(range(1, 22))
    assert run.sound_report().unanimous_rate == 1


def test_updates_go_on_with_fifteen_of_thirty_two_tors_dead(simulate):
    run = simulate(32, [(5, "kill", on("tor-0..14"))], periods=14, **BUSY).run_to(12.7)
    slots = np.frombuffer(run.command("tor-20", GetView()).active.slots, np.int16).reshape(-1, 32)
    assert (slots[31:, :15] == -1).all()
    assert not ((slots[31:] >= 0) & (slots[31:] < 15)).any()
    assert run.committed_periods() == set(range(1, 14))
    assert run.sound_report().lost_by_cause["agent_down"] > 0


def test_half_dead_commits_nothing_falls_back_and_recovers(simulate):
    faults = [(5, "kill", on("tor-4..7")), (25, "restart", on("tor-4..7"))]
    run = simulate(8, faults, periods=35, **BUSY)
    committed = run.committed_periods()
    assert not committed & set(range(5, 26))
    assert committed >= set(range(28, 35))
    assert [line["period"] for line in run.lines("switch-*", "rotor_fallback")] == [14] * 4
    assert run.sound_report().longest_stall_periods == 22


@pytest.mark.parametrize("agent", ["tor-2", "switch-2"])
@pytest.mark.parametrize("phase", [0, 0.3, 0.45, 0.7])
@pytest.mark.parametrize(("stop", "start"), [("kill", "restart"), ("pause", "resume")])
def test_an_agent_is_back_in_step_within_three_periods(simulate, agent, phase, stop, start):
    faults = [(4 + phase, stop, on(agent)), (10 + phase, start, on(agent))]
    run = simulate(6, faults, periods=18, **BUSY)
    run.sound_report()
    late = [line for line in run.lines("switch-*", "schedule_activated") if line["period"] >= 13]
    assert [line["votes"] for line in late] == [6] * 20


def test_a_restarted_agent_sits_out_the_period_that_it_wakes_in(simulate):
    run = simulate(4, [(5.1, "restart", on(["tor-1", "switch-1"]))], periods=9, **BUSY)
    assert 5 not in [line["epoch"] for line in run.lines("tor-1", "schedule_computed")]
    assert 5 not in [line["period"] for line in run.lines("switch-1", "schedule_activated")]
    run.sound_report()


def test_a_killed_tors_queue_counts_as_lost(simulate):
    run = simulate(4, [(9.9, "kill", on("tor-1"))], traffic="ring", load=2, periods=14)
    queued = run.lines("tor-1", "ledger")[-1]["queued"]
    assert run.sound_report().lost_by_cause["agent_down"] >= queued > 10**6


def test_traffic_keeps_arriving_at_a_frozen_tor(simulate):
    faults = [(3, "pause", on("tor-1")), (12.3, "resume", on("tor-1"))]
    frozen = simulate(4, faults, periods=20, **BUSY).sound_report()
    assert frozen.bytes.injected == simulate(4, periods=20, **BUSY).report().bytes.injected


def test_an_uplink_that_hears_nothing_stays_dark(simulate):
    cut = {"target": "switch-1", "peer": "tor-3", "one_way": True}
    run = simulate(6, [(5, "partition", cut)], periods=20, **BUSY)
    report = run.sound_report()
    sent = [line["sent"][1] for line in run.lines("tor-3", "ledger") if line["period"] >= 8]
    assert len(set(sent)) == 1
    assert report.dark_steps > 0
    assert report.commit_rate == 1


def test_only_the_larger_side_of_a_partition_commits(simulate):
    run = simulate(7, [(5, "partition", on(["tor-4..6", "switch-3"]))], periods=20, **BUSY)
    assert run.lines("switch-3", "schedule_activated")[-1]["period"] == 4
    assert run.lines("switch-0", "schedule_activated")[-1]["period"] == 19
    assert run.sound_report().split_periods == 15


def test_tors_that_each_hold_only_their_own_row_commit_nothing(simulate):
    deaf = {"target": "switch-0..3", "one_way": True}
    run = simulate(5, [(3, "partition", deaf)], periods=10, **BUSY)
    assert len({line["digest"] for line in run.lines("tor-*", "schedule_computed")[5:8]}) == 1
    assert max(run.committed_periods()) == 3


def test_duplicates_are_dropped_and_change_no_total(simulate):
    doubled = simulate(5, [(0, "duplicate", {"rate": 1})], periods=10, **BUSY).sound_report()
    assert doubled.bytes == simulate(5, periods=10, **BUSY).report().bytes
    assert doubled.dropped_messages["replayed"] > 100


def test_an_agent_killed_while_its_clock_stands_still_is_accounted_for(simulate):
    faults = [(2.1, "skew", {"target": "tor-1", "time": "-500ms"}), (5.9, "kill", on("tor-1"))]
    assert simulate(4, faults, periods=10, **BUSY).sound_report().bytes_verified


def test_a_clock_skewed_while_its_agent_was_down_is_no_violation(simulate):
    skew = {"target": "switch-1", "time": "10ms"}
    faults = [(2, "kill", on("switch-1")), (3, "skew", skew), (4, "restart", on("switch-1"))]
    assert simulate(4, faults, periods=10).sound_report().activation_skew_ms.max == 10


def test_a_late_row_never_passes_for_the_next_periods(simulate):
    skew = {"target": "tor-0", "time": "-97.8ms"}
    run = simulate(4, [(2, "skew", skew)], periods=12, restless=True)
    run.sound_report()
    assert {tuple(line["missing"]) for line in run.lines("tor-1", "schedule_computed")[5:]} == {
        (0,)
    }


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.stem)
def test_each_shipped_scenario_is_sound_and_recovers(simulate, scenario):
    run = simulate(32, scenario=scenario, periods=76)
    assert run.sound_report().faults
    assert run.committed_periods() >= {73, 74, 75}
