import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from tests.conftest import ROOT
from vermilion import compute_schedule
from vermilion.evaluate.throughput.bvn import decompose
from vermilion.evaluate.throughput.multihop import multihop_throughput
from vermilion.evaluate.throughput.study import evaluate_throughput
from vermilion.evaluate.throughput.systems import measure
from vermilion.traffic.patterns import pattern, scaled


def result(system, demand, **fabric):
    return measure(system, "m", demand, Fabric(len(demand), **fabric))


def random_demand(seed, tors):
    rng = np.random.default_rng(seed)
    demand = rng.random((tors, tors)) ** rng.integers(1, 12) * (rng.random((tors, tors)) < 0.7)
    demand += rng.random() * 3 * pattern("permutation", tors, seed)
    np.fill_diagonal(demand, 0)
    return scaled(demand)


@pytest.mark.parametrize("n", [2, 3, 5, 16, 48])
def test_closed_forms_on_a_ring(n):
    ring = pattern("ring", n)
    assert result("rotor", ring)["throughput"] == pytest.approx(1 / (n - 1))
    assert result("rotor-multihop", ring)["throughput"] == pytest.approx(n / (2 * n - 2))
    bvn = result("bvn", ring)
    assert (bvn["throughput"], bvn["matchings"], bvn["reconfiguration_ns"]) == (1, 1, 0)


@pytest.mark.parametrize("system", ["rotor", "rotor-multihop", "bvn"])
def test_uniform_demand_needs_no_awareness(system):
    assert result(system, pattern("uniform", 12))["throughput"] == pytest.approx(1)


def edge_formulation(demand):
    """The paper's LP as written: a flow for each source on each edge."""
    n = len(demand)
    edges = list(itertools.permutations(range(n), 2))
    conserved = np.zeros((n, n, n * len(edges) + 1))
    for source, (at, (start, end)) in itertools.product(range(n), enumerate(edges)):
        conserved[source, start, source * len(edges) + at] = -1
        conserved[source, end, source * len(edges) + at] = 1
    conserved[:, :, -1] = np.diag(demand.sum(axis=1)) - demand
    capacity = np.hstack([np.tile(np.eye(len(edges)), n), np.zeros((len(edges), 1))])
    cost = np.append(np.zeros(n * len(edges)), -1)
    limits = np.full(len(edges), 1 / (n - 1))
    return -linprog(cost, capacity, limits, conserved.reshape(n * n, -1), np.zeros(n * n)).fun


@pytest.mark.parametrize("seed", range(25))
def test_paths_give_what_the_whole_lp_gives(seed):
    demand = random_demand(seed, 3 + seed % 6)
    assert multihop_throughput(demand) == pytest.approx(edge_formulation(demand), rel=1e-5)


def test_longer_paths_are_found_when_two_hops_fall_short(monkeypatch):
    monkeypatch.setattr("vermilion.evaluate.throughput.multihop._two_hop_routes", lambda _: set())
    assert multihop_throughput(pattern("ring", 6)) == pytest.approx(6 / 10)


@pytest.mark.parametrize("seed", range(10))
def test_bvn_serves_every_pair_with_real_matchings(seed):
    n = 3 + seed
    demand = random_demand(seed, n)
    decomposition = decompose(demand)
    assert (np.sort(decomposition.matchings, axis=1) == np.arange(n)).all()
    assert len(decomposition.shares) <= n * n - 2 * n + 2
    assert decomposition.shares.sum() == pytest.approx(1)
    assert (decomposition.capacity() >= demand * (1 - 1e-9)).all()


@pytest.mark.parametrize("unit", [1, 0.1, 7e9, 1e-300])
def test_bvn_finds_the_matchings_that_a_demand_was_made_of(unit):
    shifts = [np.roll(np.eye(7), shift, axis=1) for shift in (1, 2, 4)]
    demand = unit * (6 * shifts[0] + 3 * shifts[1] + shifts[2])
    assert decompose(demand).shares == pytest.approx([0.6, 0.3, 0.1])


def test_each_bvn_matching_costs_one_reconfiguration():
    bvn = result("bvn", pattern("uniform", 16))
    assert bvn["matchings"] == 15
    assert bvn["throughput_with_reconfiguration"] == pytest.approx(48 * 4.5 / (48 * 4.5 + 15 * 0.5))


@pytest.mark.parametrize("k", [2, 3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_vermilion_keeps_its_bound_and_pays_the_duty_cycle(k, seed):
    demand = random_demand(seed, 16)
    optimal, paper = (result(system, demand, k=k) for system in ("optimal", "paper"))
    assert optimal["throughput"] >= paper["throughput"] - 1e-6
    assert optimal["throughput"] > (k - 1) / k
    assert paper["throughput_with_reconfiguration"] == pytest.approx(0.9 * paper["throughput"])


def throughputs(document):
    return {(r["system"], r.get("k")): r["throughput"] for r in document["results"]}


def test_python_takes_matrices_functions_and_schedules():
    ring = pattern("ring", 8)
    systems = ["optimal", lambda demand, cells: [[-1] * 8] * cells, compute_schedule(ring.T, k=2)]
    for traffic in (ring, ring.tolist(), [ring], "ring"):
        document = evaluate_throughput(8, traffic=traffic, system=systems, k=range(2, 4))
        assert throughputs(document) == pytest.approx(
            {
                ("optimal", 2): 10 / 16,
                ("optimal", 3): 18 / 24,
                ("<lambda>", 2): 1 / 16,
                ("<lambda>", 3): 1 / 24,
                ("fixed optimal", 2): 1 / 16,
            }
        )
    results = evaluate_throughput(traffic=[ring, ring.T], system="rotor")["results"]
    assert [(r["matrix"], r["tors"]) for r in results] == [("<matrix 1>", 8), ("<matrix 2>", 8)]


def test_a_slow_tor_is_measured_against_its_own_links(capsys):
    """Its ring pairs fill its links, at a rate that the other ToRs carry with half their cells."""
    options = {"traffic": "ring", "k": 3, "uplink_rate": {"tor-0": "50Gbps"}}
    found = throughputs(evaluate_throughput(8, **options))
    assert (found["optimal", 3], found["rotor", None]) == pytest.approx((18 / 24, 1 / 7))
    assert ("bvn", None) not in found and "cannot model unequal" in capsys.readouterr().err
    with pytest.raises(InputError, match="bvn cannot model"):
        evaluate_throughput(8, system="bvn", **options)


def test_an_unguarded_script_runs_its_own_function_in_two_jobs(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "from vermilion.evaluate.throughput.study import evaluate_throughput\n"
        "def shift(demand, cells): return [[1, 2, 3, 0]] * cells\n"
        "document = evaluate_throughput(4, traffic='ring', system=shift, k=[1, 2], jobs=2)\n"
        "print([result['throughput'] for result in document['results']])\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.stdout == "[0.5, 0.75]\n", run.stderr


def test_the_papers_configuration_serves_this_command_too(cli):
    options = ["--config", ROOT / "configs" / "paper.toml", "--traffic", "ring", "--json"]
    results = json.loads(cli("evaluate", "throughput", 8, *options, "--system", "rotor").stdout)
    assert [result["system"] for result in results["results"]] == ["rotor", "paper"]
