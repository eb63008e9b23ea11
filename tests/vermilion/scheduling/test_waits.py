import numpy as np
import pytest
from hypothesis import given

from controlplane.model.fabric import Fabric
from controlplane.schedulers.build import build_slots
from tests.controlplane.schedulers.support import outages
from vermilion import Schedule, compute_schedule
from vermilion.scheduling.waits import even_wait_slots, longest_wait_slots, mean_wait_slots
from vermilion.traffic.workload import load_workload

ON, OFF = [1, 0], [-1, -1]


def waits(schedule):
    return mean_wait_slots(schedule), even_wait_slots(schedule), longest_wait_slots(schedule)


def two_tors(slots, **options):
    slots = np.array(slots, np.int16)
    fabric = Fabric(2, slots.shape[1], slots.size // 4)
    return Schedule(slots, np.array([[9, 1], [0, 9]]), fabric, "optimal", **options)


def test_bunched_circuits_wait_longer_than_spaced_ones():
    assert waits(two_tors([[ON], [OFF], [ON], [OFF]])) == (1, 1, 2)
    assert waits(two_tors([[ON], [ON], [OFF], [OFF]])) == ((1 + 9) / 8, 1, 3)


def test_two_circuits_in_one_slot_are_one_chance_to_send():
    assert waits(two_tors([[ON, ON], [OFF, OFF]])) == (1, 0.5, 2)


def test_a_pair_on_a_dead_switch_waits_for_ever():
    assert waits(two_tors([[ON, OFF], [ON, OFF]], dead_switches=[0])) == (np.inf,) * 3


@given(outages(most_tors=7))
def test_the_mean_is_that_of_arrivals_in_the_middle_of_every_slot(outage):
    demand, fabric, dead_tors, dead_switches = outage
    slots = build_slots(demand, fabric, "optimal", dead_tors, dead_switches)
    schedule = Schedule(slots, demand, fabric, "optimal", dead_switches=dead_switches)
    live = np.delete(slots, list(dead_switches), axis=1)
    weights = demand if demand.any() else 1 - np.eye(fabric.tors)
    expected = 0
    for source, destination in np.argwhere(weights):
        starts = np.flatnonzero((live[:, :, source] == destination).any(1))
        ahead = (starts - np.arange(0.5, fabric.slots)[:, None]) % fabric.slots
        expected += ahead.min(1, initial=np.inf).mean() * weights[source, destination]
    assert mean_wait_slots(schedule) == pytest.approx(expected / weights.sum())
    assert even_wait_slots(schedule) <= mean_wait_slots(schedule) * (1 + 1e-9)


def test_circuits_are_spread_through_the_period_on_the_facebook_trace(facebook_trace):
    schedules = map(compute_schedule, load_workload(facebook_trace, Fabric(32)).rates_bps)
    assert np.mean([mean_wait_slots(each) / even_wait_slots(each) for each in schedules]) <= 1.4
