import pickle

import numpy as np
import pytest
from hypothesis import given

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.schedulers.build import build_slots
from controlplane.schedulers.custom import FixedSchedule, PluginError
from tests.controlplane.schedulers.support import (
    cells_of,
    check_matchings,
    demand_of,
    problems,
    proportional,
)
from vermilion.scheduling.decompose import decompose

FABRIC = Fabric(4, 2)  # 9 demand cells
DEMAND = demand_of("dense", 4)


def returning(last):
    return lambda demand, cells: [[-1] * 4] * (cells - 1) + [last]


@given(problems())
def test_decompose_holds_exactly_the_counts(problem):
    demand, fabric = problem
    counts = demand * 1.0 * fabric.cells // max(demand.sum(0).max(), demand.sum(1).max(), 1)
    assert (cells_of(decompose(counts, fabric.cells)[:, None]) == counts).all()
    check_matchings(build_slots(demand, fabric, proportional), fabric)


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([[0, 4], [0, 0]], "from ToR 0 add up to 4"),
        ([[0, 0, 2], [0, 0, 2], [0, 0, 0]], "to ToR 2 add up to 4"),
        ([[0, 1.5], [0, 0]], r"entry \[0, 1\] is 1.5"),
        ([[0, -1], [0, 0]], "not negative"),
        ([[0, np.nan], [0, 0]], "nan"),
        ([1, 2], "Counts must be a square"),
    ],
)
def test_decompose_explains_bad_counts(counts, words):
    with pytest.raises(InputError, match=words):
        decompose(counts, 3)


def test_the_users_cells_keep_their_order_and_their_arrays_are_copies():
    kept = np.array([np.roll(range(4), cell) for cell in range(9)])

    def schedule(demand, cells):
        demand[:] = 0
        return kept

    before = DEMAND.copy()
    cells = build_slots(DEMAND, FABRIC, schedule).reshape(-1, 4)
    assert (cells[3:] == np.where(kept == range(4), -1, kept)).all()
    assert (before == DEMAND).all() and kept.min() == 0


@pytest.mark.parametrize(
    ("scheduler", "words"),
    [
        (returning([2, 2, -1, 0]), "cell 8 sends both ToR 0 and ToR 1 to ToR 2"),
        (returning([1, 65538, -1, 0]), "cell 8 sends ToR 1 to 65538"),
        (returning([1, -2, -1, 0]), "ToR 1 to -2"),
        (returning([1, 0.5, -1, 0]), "the value 0.5"),
        (returning([1, None, -1, 0]), "type object"),
        (returning([1, 0]), "different lengths"),
        (lambda demand, cells: None, "returned None"),
        (lambda demand, cells: demand, "vermilion.decompose"),
        (lambda demand, cells: np.zeros((4, cells), int), "Transpose"),
        (lambda demand: 0, "takes 1 positional argument"),
    ],
)
def test_mistakes_are_explained(scheduler, words):
    with pytest.raises(PluginError, match=words):
        build_slots(DEMAND, FABRIC, scheduler)


def test_an_exception_shows_only_the_users_frames():
    def schedule(demand, cells):
        return decompose(demand, cells)

    with pytest.raises(PluginError) as caught:
        build_slots(DEMAND, FABRIC, schedule)
    text = str(pickle.loads(pickle.dumps(caught.value)))
    assert text.count("File ") == 1 and "return decompose(demand, cells)" in text
    assert "only 9 cells" in text


@pytest.mark.parametrize("width", [None, 2, 3])
def test_a_fixed_schedule_runs_as_it_is_and_only_on_its_fabric(width):
    fabric = Fabric(10, round_robin_switches=width)
    slots = build_slots(demand_of("skewed", 10), fabric, "optimal")
    fixed = pickle.loads(pickle.dumps(FixedSchedule(slots)))
    assert (build_slots(demand_of("ring", 10), fabric, fixed) == slots).all()
    for other in (Fabric(10, k=4), Fabric(10, round_robin_switches=3 if width == 2 else 2)):
        with pytest.raises(PluginError, match="is for 10 ToRs, 4 switches, k = 3"):
            build_slots(demand_of("ring", 10), other, fixed)
    with pytest.raises(InputError, match="lacks the round-robin phase"):
        FixedSchedule(slots[::-1])
