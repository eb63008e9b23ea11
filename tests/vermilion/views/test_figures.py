"""The figures behind every view, against runs whose answers are known."""

import json
import shutil

import numpy as np
import pytest

from controlplane.protocol.commands import GetView, SetRate, StartFlow
from vermilion.run.folder import open_run
from vermilion.views import reaction
from vermilion.views.epochs import epoch_table
from vermilion.views.matrices import circuits_bps, rebuild, to_bps
from vermilion.views.page.series import Mark, agreement_grid
from vermilion.views.reaction import measure_reactions
from vermilion.views.recording import record
from vermilion.views.volumes import measure_volumes

PERIOD_NS = 100_000_000
SHIFT = [
    {"period": 0, "action": "traffic", "traffic": "ring"},
    {"period": 10, "action": "traffic", "traffic": "permutation"},
]


@pytest.fixture(scope="module")
def recording(eventful):
    return record(eventful)


@pytest.fixture(scope="module")
def epochs(recording):
    return epoch_table(recording, recording.epochs)


def edited(run, folder, agent, edit):
    """A copy of a run, with one agent's lines passed through `edit`."""
    shutil.copytree(run.folder, folder / "edited")
    copy = open_run(folder / "edited")
    lines = map(json.loads, copy.log_path(agent).read_text().splitlines())
    copy.log_path(agent).write_text("".join(json.dumps(line) + "\n" for line in edit(lines)))
    return record(copy)


def test_each_epoch_has_the_outcome_that_its_fault_causes(epochs):
    assert [(epochs[n].outcome, epochs[n].reason) for n in (5, 12, 31, 41, 89)] == [
        ("unanimous", None),
        ("unanimous", None),
        ("majority", None),
        ("skipped", "too_few_votes"),
        ("unfinished", None),
    ]
    assert (epochs[12].switches_activated, epochs[31].tors_agreeing, epochs[31].rows) == (3, 7, 7)


def test_votes_that_are_lost_on_the_way_are_told_from_votes_never_cast(simulate):
    recording = record(simulate([{"period": 10, "action": "loss", "rate": 1}], traffic="ring"))
    assert epoch_table(recording, [9])[0].reason == "votes_not_received"


def test_the_epochs_add_up_to_the_report(recording, epochs):
    report, committed = recording.report, [epoch for epoch in epochs if epoch.digest]
    assert len(committed) == report.epochs_committed
    assert np.mean([epoch.outcome == "unanimous" for epoch in committed]) == report.unanimous_rate
    assert max(epoch.latency_ms for epoch in committed) == report.update_latency_ms.max
    for epoch in committed:
        parts = epoch.gather_ms, epoch.compute_ms, epoch.vote_ms, epoch.wait_ms
        assert min(parts) >= 0
        assert sum(parts) == pytest.approx(epoch.latency_ms)


def test_only_repair_counts_as_gathering(epochs):
    assert epochs[5].gather_ms == 0 < epochs[12].gather_ms


def test_slow_computation_shows_as_compute_time_and_as_epochs_left_out(simulate):
    recording = record(simulate(compute_delay_periods=1.2))
    done, left_out = epoch_table(recording, [10, 11])
    assert (done.compute_ms, done.latency_ms) == (120, 200)
    assert left_out.reason == "not_computed"


def test_a_skewed_switch_shows_as_skew(simulate):
    recording = record(
        simulate([{"period": 2, "action": "skew", "target": "switch-2", "time": "3ms"}])
    )
    assert epoch_table(recording, [15])[0].skew_ms == 3


def test_the_grid_marks_who_was_down_outvoted_or_silent(recording, epochs):
    grid = agreement_grid(recording, epochs)
    outcome, tors, switches = grid[0], grid[1:9], grid[9:]
    assert switches[:, 12].tolist() == [Mark.AGREED, Mark.DOWN, Mark.AGREED, Mark.AGREED]
    assert np.flatnonzero(tors[:, 31] == Mark.OUTVOTED).tolist() == [2]
    assert tors[:, 41].tolist() == [Mark.UNCOMMITTED] * 3 + [Mark.DOWN] * 5
    assert {outcome[41], *switches[:, 41]} == {Mark.MISSED}


def test_volumes_add_up_to_the_report_and_steady_traffic_is_level(recording):
    volumes, fabric = measure_volumes(recording), recording.config.fabric
    assert volumes.offered_bytes.sum() == pytest.approx(recording.report.bytes.injected, abs=1)
    assert volumes.delivered_bytes.sum() == pytest.approx(recording.report.bytes.delivered, abs=1)
    # Through the first period, a change of pattern and a pause alike.
    steady_bytes = 8 * 0.4 * fabric.tor_bps * fabric.period_ns / 8e9
    assert volumes.offered_bytes[:50] == pytest.approx(steady_bytes)


def test_missing_lines_leave_gaps_and_no_guesses(eventful, tmp_path):
    def cut(lines):
        return [line for line in lines if not 20 <= line["period"] < 24]

    recording = edited(eventful, tmp_path, "tor-1", cut)
    offered = measure_volumes(recording).offered_bytes
    assert np.isnan(offered[20:24]).all() and not np.isnan(offered[:18]).any()
    assert epoch_table(recording, [22])[0].outcome == "committed"
    assert rebuild(recording, 22) is None
    assert recording.unfinished_flows is None


def test_rebuilt_matrices_are_those_that_a_tor_held(simulator):
    made = simulator([*SHIFT, {"period": 5, "action": "kill", "target": ["tor-6", "switch-0"]}])
    made.run_until(int(13.8 * PERIOD_NS))
    held = made.processes["tor-1"].runner.command(GetView(), made.now).active
    made.run_until()
    rebuilt, fabric = rebuild(record(made.run), held.epoch), made.run.info.config.fabric
    assert (rebuilt.dead_tors, rebuilt.dead_switches) == ((6,), (0,))
    assert (
        rebuilt.demand_bps.ravel() == to_bps(np.frombuffer(held.demand, np.int64), fabric)
    ).all()
    assert (rebuilt.circuits_bps == circuits_bps(np.frombuffer(held.slots, np.int16), fabric)).all()


def test_circuits_run_from_source_to_destination(recording):
    assert rebuild(recording, 8).circuits_bps.argmax(axis=1).tolist() == [1, 2, 3, 4, 5, 6, 7, 0]


def test_circuits_that_do_not_give_the_logged_digest_are_withheld(eventful, tmp_path):
    other = tmp_path / "other"
    shutil.copytree(eventful.folder, other)
    info = other / "run.json"
    info.write_text(info.read_text().replace('"optimal"', '"rotor"'))
    assert rebuild(record(open_run(other)), 8) is None


def test_a_lighter_weight_reflects_a_shift_as_soon_but_serves_it_later(simulate):
    quick, slow = (
        measure_reactions(record(simulate(SHIFT, periods=40, estimator="arrivals", ewma_weight=w)))
        for w in (1, 0.1)
    )
    assert (quick.measured[1].reflected_epoch, quick.measured[1].served_periods) == (11, 2.5)
    assert slow.measured[1].reflected_periods == 2.5
    assert slow.measured[1].served_periods > 6


def test_a_stall_delays_the_reaction(simulate):
    stall = [{"period": 9, "action": "loss", "rate": 1}, {"period": 15, "action": "heal"}]
    shift = measure_reactions(record(simulate(SHIFT + stall, periods=25))).measured[1]
    # Epoch 14 commits, but each ToR computed it from its own row alone.
    assert 15 <= shift.reflected_epoch <= shift.served_epoch


def test_traffic_replaced_before_it_was_served_counts_as_never_served(simulate):
    back = {"period": 12, "action": "traffic", "traffic": "ring"}
    reactions = measure_reactions(record(simulate([*SHIFT, back], ewma_weight=0.05)))
    assert reactions.measured[1].served_epoch is None
    assert reactions.never_served == 1


@pytest.mark.parametrize("options", [{"algorithm": "rotor"}, {"quantizer": "paper", "load": 1e-4}])
def test_traffic_that_no_schedule_saw_is_never_reflected(simulate, options):
    reactions = measure_reactions(record(simulate(traffic="ring", **options)))
    assert (reactions.changes, reactions.reflected_periods.p50) == (1, None)


def test_an_injection_is_timed_from_its_own_moment(simulator):
    made = simulator()
    made.run_until(5 * PERIOD_NS)
    made.processes["tor-0"].runner.command(SetRate(5, 200 * 10**9), made.now)
    made.run_until()
    (injection,) = measure_reactions(record(made.run)).measured
    assert 5 <= injection.period <= 5.5
    assert injection.period + injection.served_periods == 7.5


def test_many_changes_are_sampled(recording, monkeypatch):
    monkeypatch.setattr(reaction, "MOST_CHANGES", 2)
    reactions = measure_reactions(recording)
    assert (reactions.changes, len(reactions.measured)) == (3, 2)


def test_flows_that_never_finish_are_counted(simulator):
    made = simulator()
    made.run_until(5 * PERIOD_NS)
    for size_bytes in (1000, 10**9, 10**9, 10**12):
        made.processes["tor-0"].runner.command(StartFlow(3, size_bytes), made.now)
    made.run_until()
    recording = record(made.run)
    flows = recording.report.flows
    assert (flows.completed, recording.unfinished_flows, flows.dropped) == (1, 2, 1)
