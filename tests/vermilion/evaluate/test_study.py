import json
import subprocess
import sys

import numpy as np
import pytest

from controlplane.model.errors import InputError
from tests.conftest import ROOT
from vermilion.evaluate.fct.settings import FCT
from vermilion.evaluate.fct.study import evaluate_fct, run_study
from vermilion.evaluate.fct.summary import percentile
from vermilion.settings.load import read_settings

QUICK = {"tors": 4, "load": 0.3, "duration": "200us"}


def study(config=None, **options):
    notices = []
    return run_study(read_settings(FCT, config, QUICK | options), 1, notices.append), notices


def test_a_percentiles_rank_is_exact():
    times = np.arange(1.0, 10_001)
    found = [percentile(times, times > 0, p)[0] for p in ("0.01", "99.9", "99.93", "100")]
    assert found == [1, 9990, 9993, 10_000]


def test_percentiles_add_keys_and_columns_and_too_few_flows_are_named():
    evaluation, _ = study(percentiles=[99.90, "p90"], system="optimal")
    [result] = evaluation.document["results"]
    for figures in (result, result["by_size"][0]):
        assert figures["p50_ns"] <= figures["p90_ns"] <= figures["p99_ns"] <= figures["p99.9_ns"]
    assert "p99.9_is_lower_bound" in evaluation.csv
    assert "90th percentile / 99.9th percentile" in evaluation.table
    assert "99.9th percentile is just the slowest" in evaluation.table
    assert evaluation.draw().axes[0].get_ylabel().startswith("99.9th")


@pytest.mark.parametrize("percent", ["0", "101", "nan", "tail", "1e-999"])
def test_a_bad_percentile_is_refused(percent):
    with pytest.raises(InputError, match="A percentile is above 0"):
        study(percentiles=percent)


def test_the_heading_names_the_sizes_and_the_estimator_really_used(tmp_path):
    (tmp_path / "mine.txt").write_text("10000 0\n20000 100\n")
    evaluation, notices = study(ROOT / "configs" / "paper.toml", flow_sizes=tmp_path / "mine.txt")
    assert "Flow sizes: mine.txt" in evaluation.table
    assert "websearch" not in evaluation.table
    assert "arrivals estimator" in evaluation.table
    assert "paper quantizer" in evaluation.table
    assert "| paper-closed-loop" in evaluation.table
    assert notices[0].startswith("mine.txt is read as")


@pytest.mark.parametrize("text", ["0 1 1000 0\n1 0 1000 5\n", "0,1\n2,0\n"])
def test_it_says_first_how_it_read_the_traffic(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    _, notices = study(traffic=tmp_path / "t.txt", system="optimal")
    assert notices[0].startswith("t.txt is read as")


@pytest.mark.parametrize(
    "setting", [{"quantizer": "paper"}, {"estimator": "arrivals"}, {"compute_time": "200us"}]
)
def test_the_agents_settings_reach_the_closed_loop_alone(setting):
    options = {"tors": 8, "duration": "1ms", "traffic": "skew-0.8"}
    options["system"] = ["optimal", "optimal-closed-loop"]
    before, after = (study(**options | s)[0].document["results"] for s in ({}, setting))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False]


def test_spreading_the_round_robin_cuts_the_tail_of_the_systems_that_have_one(tmp_path):
    (tmp_path / "sizes.txt").write_text("1000 0\n50000 100\n")
    options = {"tors": 32, "load": 0.05, "duration": "1ms", "flow_sizes": tmp_path / "sizes.txt"}
    options["system"] = ["optimal", "paper", "rotornet"]
    whole, _ = study(**options)
    spread, notices = study(round_robin_switches=2, **options)
    tails = ([r["p99_ns"] for r in e.document["results"]] for e in (whole, spread))
    optimal, paper, rotornet = np.divide(*tails)
    assert min(optimal, paper) > 3
    assert rotornet == 1
    assert notices[-1].endswith("no round-robin phase: rotornet.")


def test_a_matrix_from_python_is_read_like_its_file(tmp_path):
    matrix = [[0, 2, 0], [0, 0, 1], [1, 1, 0]]
    np.savetxt(tmp_path / "m.csv", matrix, "%d", ",")
    options = {"load": [0.2, "40%"], "duration": "200us", "system": ["optimal"], "jobs": 1}
    found = [
        evaluate_fct(traffic=traffic, **options)["results"]
        for traffic in (matrix, np.array(matrix), tmp_path / "m.csv")
    ]
    assert found[0] == found[1] == found[2]
    with pytest.raises(InputError, match="is negative"):
        evaluate_fct(traffic=-np.array(matrix))


def test_an_unguarded_script_can_use_several_jobs(tmp_path):
    options = QUICK | {"system": ["optimal", "rotornet"]}
    (tmp_path / "script.py").write_text(
        "import json\nfrom vermilion.evaluate.fct.study import evaluate_fct\n"
        f"print(json.dumps(evaluate_fct(jobs=2, **{options})))\n"
    )
    shown = subprocess.check_output([sys.executable, tmp_path / "script.py"])
    assert json.loads(shown) == evaluate_fct(jobs=1, **options)


def test_a_rank_given_as_a_percentile_gets_a_notice():
    _, [notice] = study(percentiles="50,0.999", system="optimal")
    assert "is read as 0.999%" in notice
    assert notice.endswith("--percentiles 99.9.")


def test_the_greedy_system_is_not_passed_off_as_the_greedy_schedulers_open_loop():
    _, [notice] = study(algorithm="greedy")
    assert "another design" in notice
    assert study(system="greedy,optimal-closed-loop")[1] == []
