"""Every flow offered has one fate, and the report and the list of flows agree on it."""

import shutil
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controlplane.protocol.commands import ClearTraffic, StartFlow
from tests.vermilion.analysis.altering import report, rewrite
from vermilion.analysis.each_flow import each_flow
from vermilion.analysis.flow_lines import Cells
from vermilion.analysis.report import analyse

FATES = ("completed", "damaged", "dropped", "unfinished", "not_started")
WEB = {"traffic": "websearch", "load": 0.6, "periods": 30}


def counts_of(run, *, running=False):
    """The report's, once they are seen to add up and to match the list."""
    found = analyse(run.simulator.run, running=True).report if running else run.sound_report()
    counts = +Counter({fate: getattr(found.flows, fate) for fate in FATES})
    listed = list(each_flow(run.simulator.run, running=running))
    assert found.violations == []
    assert found.flows.offered == counts.total()
    assert Counter(flow["fate"] for flow in listed) == counts
    times_us = [flow["fct_us"] for flow in listed if flow["fct_us"] is not None]
    assert (len(times_us), max(times_us, default=None)) == (
        counts["completed"],
        found.flows.fct_us.max,
    )
    return counts


def flow_file(tmp_path, text):
    (tmp_path / "flows.txt").write_text(text)
    return {"traffic": str(tmp_path / "flows.txt"), "input_format": "htsim"}


def fates_by_size(run):
    return {flow["bytes"]: flow["fate"] for flow in each_flow(run.simulator.run)}


def test_a_flow_that_lost_bytes_is_damaged_and_has_no_time(simulate, tmp_path):
    cut = (2, "partition", {"target": "switch-0", "peer": "tor-3", "one_way": True})
    options = flow_file(tmp_path, "1 2 5000 0\n1 3 10000 125000\n")
    run = simulate(5, [cut], switches=1, periods=8, **options)
    assert counts_of(run) == {"completed": 1, "damaged": 1}
    assert fates_by_size(run) == {5000: "completed", 10000: "damaged"}


def test_each_fate_at_a_tor_that_dies_and_returns(simulate, tmp_path):
    period_ns = simulate(4, periods=1).simulator.plan.config.fabric.period_ns
    starts = {1000: 0, 10**9: 1, 3000: 5, 4000: 9, 10**9 + 1: 10, 3 * 10**9: 11, 6000: 12}
    text = "".join(f"1 2 {size} {period * period_ns}\n" for size, period in starts.items())
    faults = [(3.7, "kill", {"target": "tor-1"}), (7, "restart", {"target": "tor-1"})]
    run = simulate(4, faults, periods=12, **flow_file(tmp_path, text))
    counts_of(run)
    fates = ["completed", "damaged", "dropped", "completed", "unfinished", "dropped", "not_started"]
    assert fates_by_size(run) == dict(zip(starts, fates, strict=True))


def test_flows_at_dead_tors_do_not_vanish(simulate):
    run = simulate(8, [(2, "kill", {"target": "tor-0..2"})], **WEB)
    counts, plan = counts_of(run), np.frombuffer(run.simulator.plan.offerings[0].flows, np.int64)
    start_ns, src, _, _ = plan.reshape(-1, 4).T
    period_ns = run.simulator.plan.config.fabric.period_ns
    assert counts.total() == len(src)
    assert counts["dropped"] == ((src < 3) & (start_ns >= 2 * period_ns)).sum() > 0


@pytest.mark.parametrize("seed", range(8))
def test_the_counts_add_up_under_chaos(simulate, seed):
    assert counts_of(simulate(5, chaos=True, restless=seed % 2, seed=seed, **WEB | {"load": 3}))


def test_flows_by_hand_and_cleared_and_while_running(simulate):
    run = simulate(4, **WEB | {"load": 4, "periods": 60}).run_to(9.2)
    run.command("tor-0", ClearTraffic(None))
    for size_bytes in (1234, 10**9, 10**12):
        run.command("tor-0", StartFlow(1, size_bytes))
    so_far = counts_of(run.run_to(20.6), running=True)
    counts = counts_of(run)
    cleared = run.lines("tor-0", "ledger")[-1]["flows_cleared"]
    assert so_far["not_started"] > counts["not_started"] == cleared > 0
    fates = fates_by_size(run)
    assert [fates[1234], fates[10**9], fates[10**12]] == ["completed", "unfinished", "dropped"]


def test_a_tor_that_skips_a_planned_flow_is_a_violation(simulate):
    run = simulate(4, **WEB | {"load": 2})
    run.sound_report()
    (path,) = (run.folder / "offered").glob("*.json")
    path.write_text(path.read_text().replace('"flows":[', '"flows":[[3,2,1],'))
    assert [(v.invariant, v.agents) for v in report(run.folder).violations] == [
        ("flows_conserved", ["tor-2"])
    ]


def test_missing_evidence_damages_no_flow(simulate):
    run = simulate(4, **WEB | {"load": 2})
    whole = run.sound_report().flows
    rewrite(run.folder, "tor-1", lambda lines: lines[len(lines) // 2 :])
    found = report(run.folder)
    assert (found.violations, found.flows.damaged, found.flows.unfinished) == ([], 0, None)
    assert (found.flows.offered, found.flows.not_started) == (whole.offered, 0)
    assert Counter(flow["fate"] for flow in each_flow(run.simulator.run)).total() == whole.offered
    shutil.rmtree(run.folder / "offered")
    found = report(run.folder)
    assert (found.violations, found.flows.offered, found.flows.not_started) == ([], None, None)


SPANS = st.tuples(st.integers(0, 2), st.integers(1, 30), st.integers(0, 5))


@given(st.lists(SPANS), SPANS)
def test_cells_cover_a_flow_only_if_each_of_its_own_came(spans, flow):
    cells = Cells()
    for src, first, more in spans:
        cells.add([src, first, first + more])
        if more % 2:
            cells.merge()
    came = {(src, first + at) for src, first, more in spans for at in range(more + 1)}
    src, first, more = flow
    expected = all((src, first + at) in came for at in range(more + 1))
    assert cells.cover(np.array([[src, 0, 0, 0, 0, first, first + more]])).tolist() == [expected]
