"""Computation that takes fabric time. With 32 ToRs a period is 120 µs, and its first phase 40."""

import pytest

from controlplane.model.errors import InputError
from vermilion.run.settings import config_of, load_settings


@pytest.mark.parametrize("pace", ["phase", "slot"])
@pytest.mark.parametrize(
    ("time", "stride", "latency_us"),
    [
        ("0", 1, 40),
        ("30us", 1, 40),
        ("31us", 1, 80),
        ("40us", 1, 80),
        ("41us", 2, 80),
        ("200us", 5, 240),
    ],
)
def test_a_vote_goes_in_the_first_slot_that_leaves_time(simulate, pace, time, stride, latency_us):
    """A period is 8 slots of 5 µs here, and the round robin takes 3: a vote must make slot 1."""
    run = simulate(10, compute_time=time, pace=pace, traffic="ring", periods=24)
    report = run.sound_report()
    epochs = [line["epoch"] for line in run.lines("switch-0", "schedule_activated")]
    assert epochs == list(range(0, 24 - latency_us // 40, stride))
    fabric_us = report.update_latency_fabric_us
    assert (fabric_us.p50, fabric_us.max, report.fallbacks) == (latency_us, latency_us, 0)


@pytest.mark.parametrize(("time", "epochs", "latency_us"), [("59us", 15, 120), ("500us", 3, 600)])
def test_the_papers_times_at_32_tors(simulate, time, epochs, latency_us):
    report = simulate(32, compute_time=time, periods=16).sound_report()
    assert (report.epochs_committed, report.update_latency_fabric_us.max) == (epochs, latency_us)


@pytest.mark.parametrize("slow", [{"compute_time": "400us"}, {"compute_delay_periods": 17}])
def test_slowness_alone_is_no_reason_to_fall_back_unless_the_user_says_so(simulate, slow):
    patient = simulate(4, periods=140, **slow).sound_report()
    assert (patient.fallbacks, patient.epochs_committed > 3) == (0, True)
    assert simulate(4, periods=70, fallback_periods=10, **slow).sound_report().fallbacks > 0


def test_strict_timing_refuses_it():
    with pytest.raises(InputError, match="--timing elastic"):
        config_of(load_settings(None, tors=4, compute_time="59us"), "strict")
