from array import array

from controlplane.model.config import Config
from controlplane.model.fabric import Fabric
from node_agent.estimator import Estimator


def estimator_of(weight, kind):
    return Estimator(Config(fabric=Fabric(2), ewma_weight=weight, estimator=kind), 0)


def series(estimator, samples, backlog=0):
    def packed(value):
        return bytearray(array("q", [value, 0]))

    return [array("q", estimator.update(packed(x), packed(backlog)))[0] for x in samples]


def test_the_weight_is_that_of_the_newest_sample():
    assert series(estimator_of(0.25, "arrivals"), [1600, 1600, 0]) == [
        400,
        700,
        525,
    ]


def test_an_idle_pair_decays_to_zero_and_a_trickle_never_does():
    estimator = estimator_of(0.1, "arrivals")
    assert series(estimator, [10**6] + [0] * 200)[-1] == 0
    assert series(estimator, [1] * 3) == [1, 1, 1]


def test_only_the_backlog_estimator_sees_a_standing_queue():
    assert series(estimator_of(1, "arrivals"), [0], backlog=5000) == [0]
    assert series(estimator_of(1, "backlog"), [0], backlog=5000) == [5000]


def test_a_huge_burst_counts_for_four_periods_of_capacity():
    period_bytes = 400 * 10**9 * 10 // (8 * 10**6)
    estimator = estimator_of(1, "backlog")
    assert series(estimator, [2**60], backlog=2**49) == [4 * period_bytes]
