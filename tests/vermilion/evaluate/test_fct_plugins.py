import json

import numpy as np
import pytest

import vermilion
from controlplane.model.errors import InputError
from vermilion.evaluate.fct.study import evaluate_fct

MINE = """
import numpy as np

def ring(demand, cells):
    print("a scheduler's own output")
    return np.tile(np.roll(np.arange(len(demand)), -1), (cells, 1))

def shuffled(demand, cells):
    return [np.random.permutation(len(demand)) for _ in range(cells)]

def broken(demand, cells):
    return 1 / 0

class Latest:
    def __init__(self, tors): ...
    def __call__(self, arrived, queued):
        return arrived

class Blind(Latest):
    def __call__(self, arrived, queued):
        return 0 * arrived
"""
RING = {"tors": 8, "traffic": "ring", "load": 0.6, "duration": "1ms", "jobs": 1}


@pytest.fixture(autouse=True)
def _mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


def figures(**options):
    return {result.pop("system"): result for result in evaluate_fct(**RING | options)["results"]}


def test_a_scheduler_in_a_file_runs_in_open_and_closed_loop_across_processes(cli):
    command = "evaluate fct 8 --traffic ring --load 0.6 --duration 1ms --jobs 2 --json"
    shown = cli(*command.split(), "--system", "optimal", "--algorithm", "mine.py:ring")
    document = json.loads(shown.stdout)
    found = {result.pop("system"): result for result in document["results"]}
    assert found == figures(system="optimal,mine.py:ring,mine.py:ring-closed-loop")
    assert found["optimal"] == found["mine.py:ring"] != found["mine.py:ring-closed-loop"]
    assert len(document["setup"]["plugin_hashes"]["mine.py:ring"]) == 64


def test_functions_and_schedules_from_python_keep_apart_whatever_their_names():
    def opera(demand, cells):
        return np.full((cells, len(demand)), -1)

    saved = vermilion.compute_schedule(np.roll(np.eye(8), 1, axis=1))
    found = figures(system=["optimal", saved, opera, "opera"], jobs=2)
    assert list(found) == ["optimal", "fixed optimal", "opera (2)", "opera"]
    assert found["optimal"] == found["fixed optimal"]
    assert found["opera (2)"]["p50_ns"] > 3 * found["optimal"]["p50_ns"]


def test_a_random_scheduler_follows_the_seed():
    assert figures(system="mine.py:shuffled") == figures(system="mine.py:shuffled")


def test_an_estimator_replaces_the_built_in_one():
    loop = {"system": "optimal-closed-loop"}
    latest = figures(estimator="mine.py:Latest", **loop)
    assert latest == figures(estimator="arrivals", ewma_weight=1, **loop)
    assert latest != figures(estimator="mine.py:Blind", **loop)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ("mine.py:broken", "return 1 / 0"),
        ("mine.py:broken-closed-loop", "ZeroDivisionError"),
        ("mine.py:rign", "it has ring"),
        ("mine.py", "Say which scheduler"),
        ("oprea", "did you mean 'opera'"),
        (",", "at least one"),
    ],
)
def test_a_mistake_is_explained(system, cause):
    with pytest.raises(InputError, match=cause):
        figures(system=system)
