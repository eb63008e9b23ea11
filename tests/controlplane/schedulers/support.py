"""Demand to schedule, and checks that share no code with the scheduler."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from controlplane.model.fabric import Fabric
from vermilion.scheduling.decompose import decompose

KINDS = ("dense", "sparse", "skewed", "wide", "small", "incast", "ring", "uniform", "zero")


def demand_of(kind, n, seed=0):
    """Integer demand from a generator whose stream NumPy keeps fixed."""
    random = np.random.RandomState(seed)
    dense = random.randint(1, 1 << 20, (n, n)).astype(np.int64)
    other = random.randint(0, 1 << 20, (n, n)).astype(np.int64)
    demand = {
        "dense": dense,
        "sparse": dense * (other % n < 3),
        "skewed": dense << other % 12,
        "wide": np.minimum((dense << 31) >> other % 52, 1 << 50),
        "small": dense % 4,
        "incast": dense * (np.arange(n) == seed % n),
        "ring": np.roll(np.eye(n, dtype=np.int64), 1, axis=1),
        "uniform": np.full((n, n), 1 << 50),
        "zero": np.zeros((n, n), np.int64),
    }[kind]
    np.fill_diagonal(demand, 0)
    return demand


@st.composite
def problems(draw, most_tors=20, most_switches=9, most_k=5, spread=False):
    n = draw(st.integers(2, most_tors))
    fabric = Fabric(n, draw(st.integers(1, most_switches)), draw(st.integers(1, most_k)))
    if spread:
        width = draw(st.integers(-(-(n - 1) // fabric.slots), fabric.switches))
        fabric = Fabric(n, fabric.switches, fabric.k, round_robin_switches=width)
    return demand_of(draw(st.sampled_from(KINDS)), n, draw(st.integers(0, 999))), fabric


@st.composite
def outages(draw, **limits):
    demand, fabric = draw(problems(**limits))
    dead_tors = draw(st.sets(st.integers(0, fabric.tors - 1), max_size=3))
    dead_switches = draw(st.sets(st.integers(0, fabric.switches - 1), max_size=3))
    return demand, fabric, dead_tors, dead_switches


def check_matchings(slots, fabric):
    n = fabric.tors
    assert slots.shape == (fabric.slots, fabric.switches, n)
    assert slots.dtype == np.int16 and slots.flags.c_contiguous
    matchings, tors = slots.reshape(-1, n), np.arange(n)
    for cell in range(n - 1):
        place = cell // fabric.round_robin_width, cell % fabric.switches
        assert (slots[place] == (tors + cell + 1) % n).all()
    assert ((matchings >= -1) & (matchings < n) & (matchings != tors)).all()
    ordered = np.sort(matchings, axis=1)
    assert ((ordered[:, 1:] != ordered[:, :-1]) | (ordered[:, 1:] == -1)).all()


def demand_mask(fabric):
    """[slot, switch]"""
    mask = np.ones((fabric.slots, fabric.switches), bool)
    for switch in range(fabric.switches):
        mask[np.flatnonzero(fabric.phase_shifts(switch)), switch] = False
    return mask


def proportional(demand, cells):
    counts = (demand * cells // max(demand.sum(0).max(), demand.sum(1).max(), 1)).astype(int)
    return decompose(counts, cells)


def cells_of(slots, dead_switches=()):
    n = slots.shape[2]
    live = np.delete(slots, list(dead_switches), axis=1)
    cells = np.zeros((n, n + 1), np.int64)
    np.add.at(cells, (np.arange(n), live), 1)
    return cells[:, :n]


def throughput_of(cells, demand, fabric):
    """Exactly, as a fraction."""
    if not demand.any():
        return Fraction(1)
    heaviest = int(max(demand.sum(0).max(), demand.sum(1).max()))
    pairs = zip(cells[demand > 0].tolist(), demand[demand > 0].tolist(), strict=True)
    return min(Fraction(count, entry) for count, entry in pairs) * heaviest / fabric.cells
