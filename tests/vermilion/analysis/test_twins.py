"""Two lives of one name, whose lines come among each other's."""

import msgspec
import pytest

from controlplane.model.faults import TWIN, Fault
from tests.support import read_lines
from tests.vermilion.analysis.altering import report, rewrite
from vermilion.analysis.report import analyse
from vermilion.run.folder import Run, claim_folder
from vermilion.run.settings import load_settings
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Simulator


def twinned(folder, name, steps, **options):
    settings = load_settings(None, tors=5, periods=20, **({"traffic": "skew-0.5"} | options))
    plan, _ = plan_simulation(settings)
    plan.faults += [Fault(period, action, (name,)) for period, action in steps]
    simulator = Simulator(plan, claim_folder(folder))
    simulator.run_until()
    return simulator.run


STEPS = [(4.7, "pause"), (7, TWIN), (11.2, "resume")]


@pytest.mark.parametrize("name", ["tor-1", "switch-1"])
@pytest.mark.parametrize("steps", [STEPS, STEPS[:2], [(7.3, TWIN)], [*STEPS[:2], (7.2, "resume")]])
@pytest.mark.parametrize("traffic", ["skew-0.5", "websearch"])
def test_a_superseded_life_is_a_fault_and_no_violation(tmp_path, name, steps, traffic):
    found = analyse(twinned(tmp_path, name, steps, traffic=traffic, load=0.9)).report
    totals, flows = found.bytes, found.flows
    assert (found.verdict, found.bytes_verified, found.late_steps) == ("sound", True, 0)
    assert [fault.period for fault in found.faults if "superseded" in fault.description] == [
        period for period, action in steps if action == TWIN
    ]
    assert totals.injected == totals.delivered + totals.queued + totals.lost
    ends = flows.completed, flows.damaged, flows.dropped, flows.unfinished, flows.not_started
    assert flows.offered == sum(ends)


def test_the_older_life_loses_its_queue_and_the_machine_is_not_blamed(tmp_path):
    run = twinned(tmp_path, "tor-1", STEPS, load=2)
    (tmp_path / "supervisor.jsonl").unlink()  # as on several hosts
    strict = msgspec.structs.replace(run.info.config, timing="strict")
    info = msgspec.structs.replace(run.info, mode="live", config=strict)
    found = analyse(Run(run.folder, info)).report
    older = [line for line in read_lines(tmp_path, "tor-1", "ledger") if line["pid"] == 0]
    assert found.verdict == "sound"
    assert found.lost_by_cause["agent_down"] >= older[-1]["queued"] > 0
    assert not any("keep up" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("missing", "digest", "broken"), [([], "0" * 16, 1), ([], None, 1), ([0, 2, 3], "0" * 16, 0)]
)
def test_both_lives_computing_one_epoch_is_a_violation_only_if_both_voted(
    tmp_path, missing, digest, broken
):
    twinned(tmp_path, "tor-1", STEPS)

    def compute_again(lines):
        (last,) = [line for line in lines if line["event"] == "agent_superseded"]
        (vote,) = [line for line in lines if line.get("epoch") == 9 and "digest" in line]
        own = {key: last[key] for key in ("pid", "line", "timestamp", "cluster_ns", "period")}
        view = {"digest": digest or vote["digest"], "missing": missing, "rows": 5 - len(missing)}
        lines.insert(lines.index(last), vote | own | view)
        last["line"] += 1
        return lines

    rewrite(tmp_path, "tor-1", compute_again)
    found = report(tmp_path)
    twice = [(v.epoch, v.agents) for v in found.violations if v.invariant == "one_vote_per_epoch"]
    assert (twice, found.exit_status) == ([(9, ["tor-1"])] * broken, broken)


def test_lives_that_share_a_pid_are_told_apart(tmp_path):
    whole = analyse(twinned(tmp_path, "tor-1", STEPS)).report
    rewrite(tmp_path, "tor-1", lambda lines: [line | {"pid": 7} for line in lines])
    assert report(tmp_path) == whole


def test_a_superseded_life_without_its_successor_is_incomplete(tmp_path):
    twinned(tmp_path, "tor-1", STEPS)
    rewrite(tmp_path, "tor-1", lambda lines: [line for line in lines if line["pid"] == 0])
    found = report(tmp_path)
    assert (found.verdict, found.violations) == ("incomplete", [])
