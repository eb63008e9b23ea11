"""The flow-level closed loop beside the real agents, which share none of its queues or timing."""

import json

import numpy as np
import pytest

from controlplane.model.fabric import Fabric
from vermilion.evaluate.fct.parameters import Setup
from vermilion.evaluate.fct.workload import PoissonTraffic
from vermilion.traffic.patterns import pattern
from vermilion.traffic.sizes import WEB_SEARCH

# The round-robin phase fills its slots. A demand cell in it would be dark in the agents' first
# period, before any switch has announced it.
FABRIC = Fabric(9, switches=2)


def delivered(cli, tmp_path, flows, periods, algorithm, *settings):
    """By the agents and by the simulator. The agents have no host links, so ours are made vast."""
    np.savetxt(tmp_path / "flows.txt", np.array(flows)[:, [1, 2, 3, 0]], "%d")
    shared = (9, "--switches", 2, "--traffic", "flows.txt", "--json", *settings)
    agents = cli("simulate", *shared, "--periods", periods, "--algorithm", algorithm)
    options = ("--duration", f"{periods * FABRIC.period_ns}ns", "--drain", 0)
    options += ("--host-rate", "1000Tbps", "--system", f"{algorithm}-closed-loop")
    [ours] = json.loads(cli("evaluate", "fct", *shared, *options).stdout)["results"]
    theirs = json.loads(agents.stdout)["bytes"]
    assert theirs["injected"] == ours["bytes"]["injected"] > 1.2 * theirs["delivered"]
    return theirs["delivered"], ours["bytes"]["delivered"]


@pytest.mark.parametrize(
    "case",
    [
        "optimal",
        "paper",
        "paper --estimator arrivals --quantizer paper",
        "optimal --compute-time 150us",
    ],
)
def test_a_burst_is_delivered_alike_to_the_byte(cli, tmp_path, case):
    flows = [(0, tor, (tor + 3) % 9, 10**8) for tor in range(9)] + [(0, 0, 1, 5 * 10**6)]
    agents, ours = delivered(cli, tmp_path, flows, 12, *case.split())
    assert ours == agents


def test_shifting_web_search_flows_are_delivered_alike(cli, tmp_path):
    traffic = PoissonTraffic(pattern("ring", 9), WEB_SEARCH, 100 * FABRIC.period_ns, 600_000)
    flows = traffic.draw(Setup(FABRIC, 1, FABRIC.tor_bps), 0.9, seed=1).flows
    agents, ours = delivered(cli, tmp_path, flows, 100, "optimal")
    assert ours == pytest.approx(agents, rel=0.002)  # they differ within a flow's first slot
