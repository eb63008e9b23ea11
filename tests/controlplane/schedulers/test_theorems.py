"""The paper's claims about schedules, and ours, one by one. Throughputs are exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controlplane.model.fabric import Fabric
from controlplane.schedulers.build import build_slots
from controlplane.schedulers.primitives.decomposition import decompose
from tests.controlplane.schedulers.support import cells_of, demand_of, problems, throughput_of


def throughput(demand, fabric, algorithm):
    return throughput_of(cells_of(build_slots(demand, fabric, algorithm)), demand, fabric)


def sum_of_matchings(n, count, seed):
    """A matrix of whole numbers with no diagonal, in which every line sums to `count`."""
    random, total = np.random.default_rng(seed), np.zeros((n, n), np.int64)
    for _ in range(count):
        cycle = random.permutation(n)
        total[cycle, np.roll(cycle, 1)] += 1
    return total


@given(st.integers(2, 140), st.integers(1, 60), st.integers(0, 999))
def test_theorem_2_whole_cells_of_demand_are_carried_in_full_on_one_hop(n, cells, seed):
    demand = sum_of_matchings(n, cells, seed)
    matchings = np.empty((cells, 1, n), np.int16)
    decompose(demand.astype(np.int32), np.arange(cells, dtype=np.int32), matchings, n, True)
    assert (np.sort(matchings) == np.arange(n)).all()
    assert (cells_of(matchings) == demand).all()


@given(problems(most_tors=40), st.integers(0, 999), st.integers(1, 10**9))
def test_theorem_2_holds_for_optimal_when_every_pair_has_demand(problem, seed, unit):
    _, fabric = problem
    n = fabric.tors
    demand = sum_of_matchings(n, fabric.cells - n + 1, seed) + 1 - np.eye(n, dtype=np.int64)
    assert throughput(demand * unit, fabric, "optimal") == 1


@settings(max_examples=300)
@given(problems(most_tors=40, most_k=8))
def test_theorem_3_algorithm_1_carries_all_but_one_kth_of_any_demand(problem):
    demand, fabric = problem
    assert throughput(demand, fabric, "paper") >= Fraction(fabric.k - 1, fabric.k)


@settings(max_examples=300)
@given(problems(most_tors=40, most_k=8))
def test_optimal_carries_at_least_the_demand_cells_share_of_the_period(problem):
    demand, fabric = problem
    share = Fraction(fabric.cells - fabric.tors + 1, fabric.cells)
    assert throughput(demand, fabric, "optimal") >= share > Fraction(fabric.k - 1, fabric.k)


@pytest.mark.parametrize(("algorithm", "cells"), [("optimal", 66), ("greedy", 66), ("rotor", 3)])
def test_a_ring_is_the_worst_case(algorithm, cells):
    assert throughput(demand_of("ring", 32), Fabric(32), algorithm) == Fraction(cells, 96)
