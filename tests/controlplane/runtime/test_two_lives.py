"""A name is started again while its older life is running, and not frozen."""

import pytest

from controlplane.model.faults import TWIN, Fault
from tests.support import read_lines
from vermilion.analysis.report import analyse
from vermilion.run.folder import claim_folder
from vermilion.run.settings import load_settings
from vermilion.simulation.chaos import draw_traffic
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Simulator


@pytest.mark.parametrize("name", ["tor-1", "switch-1"])
@pytest.mark.parametrize("seed", range(6))
def test_the_newer_life_is_heard_at_once_though_both_number_their_messages_alike(
    tmp_path, name, seed
):
    plan, _ = plan_simulation(load_settings(None, tors=4, switches=2, periods=10, seed=seed))
    plan.faults += [Fault(5.3, TWIN, (name,)), Fault(0, "delay", jitter_ns=2_000_000 * seed)]
    simulator = Simulator(plan, claim_folder(tmp_path))
    simulator.run_until()
    report = analyse(simulator.run).report
    assert "replayed" not in report.dropped_messages
    (superseded,) = read_lines(tmp_path, name, "agent_superseded")
    assert (superseded["period"] <= 7, report.violations) == (True, [])


def test_a_tor_that_heard_only_the_older_switchs_announcement_sends_nothing_by_it_to_the_newer(
    tmp_path,
):
    """With this seed, tor-1 loses the newer life's announcement and then hears its rows."""
    plan, _ = plan_simulation(load_settings(None, tors=4, switches=2, periods=12, seed=16))
    plan.offerings.append(draw_traffic(plan.config))
    plan.faults += [Fault(5.3, TWIN, ("switch-1",)), Fault(0, "loss", rate=0.25)]
    simulator = Simulator(plan, claim_folder(tmp_path))
    simulator.run_until()
    report = analyse(simulator.run).report
    assert (report.violations, report.bytes.misdelivered) == ([], 0)
