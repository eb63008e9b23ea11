"""Dead and slow links, slow ToRs, and the spread round-robin phase, on the virtual clock."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controlplane.protocol.commands import GetStatus, GetView, SetRate, StartFlow
from tests.support import Simulated

CUTS = {
    "both ways": {"target": "tor-3", "peer": "switch-1"},
    "up": {"target": "tor-3", "peer": "switch-1", "one_way": True},
    "down": {"target": "switch-1", "peer": "tor-3", "one_way": True},
}


def slots_at(run, period):
    fabric = run.simulator.plan.config.fabric
    active = run.run_to(period).command("tor-0", GetView()).active
    return np.frombuffer(active.slots, np.int16).reshape(-1, fabric.switches, fabric.tors)


def lost_by(run, period):
    run.run_to(period)
    return sum(p.runner.agent.ledger.lost.total() for p in run.simulator.processes.values())


@pytest.mark.parametrize("width", [None, 2])
@pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)
def test_a_dead_link_is_scheduled_around_and_taken_back(simulate, cut, width):
    faults = [(2, "partition", cut), (14, "heal", {})]
    run = simulate(12, faults, traffic="uniform", load=0.2, periods=22, round_robin_switches=width)
    lost = lost_by(run, 7)
    slots = slots_at(run, 7)
    usable = slots.copy()
    usable[:, 1, 3] = -1
    usable[:, 1][usable[:, 1] == 3] = -1
    assert all(set(usable[:, :, tor].flat) - {-1} == set(range(12)) - {tor} for tor in range(12))
    assert (slots[6:, 1, 3] == -1).all()
    assert lost_by(run, 14) == lost > 0
    assert (slots_at(run, 19)[6:, 1, 3] >= 0).all()
    assert run.sound_report().commit_rate == 1


def test_a_flow_whose_round_robin_cell_is_dead_still_finishes(simulate):
    run = simulate(32, [(2, "partition", CUTS["both ways"])], periods=12).run_to(0)
    run.command("tor-3", StartFlow(4, 10**9))
    run.run_to(8).command("tor-3", StartFlow(5, 10_000))
    (done,) = run.lines("tor-3", "flow_completed")
    assert (done["dst"], done["fct_us"] <= 120) == (5, True)


@pytest.mark.parametrize(
    ("options", "gbps"),
    [
        ({}, 100),
        ({"uplink_rate": {"tor-0": "400Gbps"}}, 100),
        ({"uplink_rate": {"tor-0..1": "400Gbps"}}, 400),
        ({"uplink_rate": {"tor-1": "25Gbps"}}, 25),
    ],
)
def test_a_circuit_runs_at_its_slower_end(simulate, options, gbps):
    run = simulate(2, switches=1, periods=11, **options).run_to(0)
    run.command("tor-0", SetRate(1, 10**12))
    # All but the first period's three slots before the rate was set, or those that were dark.
    cells = run.sound_report().bytes.delivered / (gbps * 4500 // 8)
    assert cells == int(cells)
    assert 60 <= cells <= 66


def test_a_link_that_slows_carries_less_at_once_and_is_in_the_rows_soon(simulate):
    slow = {"rate": "10Gbps", "target": "tor-1", "peer": "switch-0"}
    run = simulate(4, [(5, "slow", slow), (12, "heal", {})], switches=2, periods=20).run_to(0)
    run.command("tor-0", SetRate(1, 10**12))

    def sent(period):
        return run.run_to(period).command("tor-0", GetStatus()).ledger.sent[0]

    before = sent(4.9)
    assert 0 < sent(5.9) - before <= 6 * 5625
    rates = run.run_to(8).command("tor-3", GetView()).active.rates_bps
    assert np.frombuffer(rates, np.int64).tolist() == [10**11, 10**11, 10**10] + [10**11] * 5
    assert run.run_to(15).command("tor-3", GetView()).active.rates_bps is None
    assert run.sound_report().bytes.lost == 0


def test_more_flows_than_a_slowed_cell_has_bytes_still_finish(simulate):
    run = simulate(2, [(0, "slow", {"rate": "10Mbps", "target": "tor-0"})], switches=1, periods=30)
    for _ in range(20):
        run.run_to(1).command("tor-0", StartFlow(1, 10))
    assert len(run.lines("tor-0", "flow_completed")) == 20


@pytest.mark.parametrize(
    ("tors", "slow", "delay", "jitter"),
    [
        (16, "tor-3", "80ms", "20ms"),
        (16, "tor-0..6", "80ms", "20ms"),
        (16, "tor-0..6", "0ms", "100ms"),
        (9, "tor-2..5", "30ms", "30ms"),
        (32, [f"tor-{tor}" for tor in range(0, 32, 4)], "44ms", "0ms"),
    ],
)
def test_a_slow_minority_costs_no_commits(simulate, tors, slow, delay, jitter):
    faults = [(2, "delay", {"target": slow, "time": delay, "jitter": jitter})]
    run = simulate(tors, faults, traffic="skew-0.5", load=0.4, periods=60)
    assert run.sound_report().commit_rate >= 0.98


@pytest.mark.parametrize(
    ("down", "up"), [("pause", "resume"), ("kill", "restart"), ("partition", "heal")]
)
def test_a_flapping_minority_costs_no_commits(simulate, down, up):
    dice, faults = random.Random(down), []
    for tor in range(5):
        period = 1
        for action in [down, up] * 12:
            period += 3 * dice.random()
            faults.append((period, action, {"target": f"tor-{2 * tor}"}))
    run = simulate(11, faults, traffic="skew-0.5", load=0.4, periods=60)
    assert run.sound_report().commit_rate >= 0.98


@settings(max_examples=12)
@given(
    st.integers(2, 24),
    st.integers(1, 5),
    st.integers(1, 3),
    st.sampled_from(["phase", "slot"]),
    st.data(),
)
def test_no_cell_is_dark_without_a_fault(tmp_path_factory, tors, switches, k, pace, data):
    least = -(-(tors - 1) // -(-k * tors // switches))
    width = data.draw(st.integers(least, switches))
    options = {"switches": switches, "k": k, "pace": pace, "round_robin_switches": width}
    run = Simulated(tmp_path_factory.mktemp("run"), tors, traffic="ring", periods=4, **options)
    report = run.sound_report()
    assert (report.dark_steps, report.commit_rate, report.unanimous_rate, report.bytes.lost) == (
        0,
        1,
        1,
        0,
    )


def test_nor_when_a_slot_is_shorter_than_a_round_trip(simulate):
    report = simulate(54, switches=1, k=2, pace="slot", periods=4, traffic="ring").sound_report()
    assert (report.dark_steps, report.commit_rate, report.unanimous_rate) == (0, 1, 1)
