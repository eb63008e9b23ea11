"""A user's scheduler in agents that are started apart."""

import sys

import pytest

from vermilion.analysis.report import analyse
from vermilion.run.folder import open_run

VERMILION = (sys.executable, "-m", "vermilion")
SCHEDULER = """
import vermilion

def schedule(demand, cells):
    counts = (demand * cells // max(demand.sum(0).max(), demand.sum(1).max(), 1)).astype(int)
    return vermilion.decompose(counts, cells)
"""


@pytest.fixture
def algorithm(bench):
    def algorithm(folder, code):
        (bench.folder / folder).mkdir()
        (bench.folder / folder / "mine.py").write_text(code)
        return "--algorithm", f"{folder}/mine.py:schedule"

    return algorithm


def test_it_runs_from_any_folder_on_an_unequal_fabric_and_other_code_is_refused(bench, algorithm):
    bench.configure(switches=2, traffic="ring")
    flags = ("--round-robin-switches", 1, "--uplink-rate", "tor-1=50Gbps", "--run-dir", "run")
    agents = [bench.agent(name, *flags, *algorithm(name, SCHEDULER)) for name in bench.names]
    with bench.connect() as cluster:
        other = bench.agent("tor-1", *flags, *algorithm("other", SCHEDULER + "# changed"))
        message = bench.ends(other, status=2)
        cluster.stop()
    assert message.count("mine.py:schedule (hash ") == 2
    for agent in agents:
        bench.ends(agent)
    run = open_run(bench.folder / "run")
    fabric, report = run.info.config.fabric, analyse(run).report
    assert (fabric.round_robin_width, fabric.link_rates_bps()[1][0]) == (1, 50 * 10**9)
    assert (report.verdict, run.info.config.algorithm) == ("sound", "mine.py:schedule")
    assert report.bytes.delivered > 0


def test_its_mistake_is_status_2_and_only_the_first_rank_shows_the_traceback(bench, algorithm):
    bench.configure()
    flags = algorithm("bad", "def schedule(demand, cells):\n    return 1 / 0")
    agents = [
        bench.spawn(
            "env", f"PMI_RANK={rank}", *VERMILION, "agent", "--config", bench.config, *flags
        )
        for rank in (0, 2)
    ]
    for agent in agents:
        assert agent.wait(120) == 2
        assert "ZeroDivisionError" in agent.output()
    assert ["return 1 / 0" in agent.output() for agent in agents] == [True, False]
    assert not (bench.folder / "runs").exists()
