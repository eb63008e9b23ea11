"""Which epochs a ToR computes, and when and what it votes."""

import pytest

from controlplane.protocol.events import ComputationSkipped, PluginFailed, ScheduleComputed
from controlplane.protocol.messages import Repair, Up, Vote
from node_agent.tor import Tor
from tests.bench import Bench, ns
from tests.node_agent.support import (
    IDLE,
    OTHERS,
    SCHEDULE,
    bench,
    compute,
    hear,
    jobs,
    rows,
    told,
    votes,
)

VOTES = [Vote(0, "a", SCHEDULE.checksums[s], SCHEDULE.matchings[s]) for s in (0, 1)]


def test_each_switch_gets_its_own_vote_once_with_the_next_row():
    tor = compute(hear(bench(), 0).to(0.5), 0.6).forget()
    assert tor.to(0.99).sent() == []
    assert tor.to(1).sent() == [(s, Up(1, 0, b"", IDLE, VOTES[s])) for s in (0, 1)]
    assert votes(tor.to(3).sent()) == []


@pytest.mark.parametrize(("others", "cast"), [([0], 0), ([0, 2], 2)])
def test_it_votes_only_if_it_holds_most_rows(others, cast):
    tor = compute(hear(bench(), 0, others).to(0.91), 0.95)
    assert len(tor.logged(ScheduleComputed)) == 1
    assert len(votes(tor.to(3).sent())) == cast


def test_a_vote_that_is_ready_within_the_phase_goes_at_once():
    tor = compute(hear(bench(), 0).to(1.1).forget(), 1.2)
    assert tor.sent() == [(s, Up(1, 0, b"", None, VOTES[s])) for s in (0, 1)]
    assert (tor.recoveries()["voted_late"], votes(tor.to(3).sent())) == (2, [])


def test_one_that_is_ready_after_it_goes_with_the_next_message():
    tor = compute(hear(bench(), 0).to(1.5), 1.5)
    assert votes(tor.sent()) == []
    assert votes(tor.to(2).sent()) == VOTES


@pytest.mark.parametrize(
    ("pace", "compute_ns", "period", "step"),
    [
        ("phase", 15_000, 1, 0),
        ("phase", 15_001, 2, 0),
        ("slot", 15_001, 2, 0),
        ("phase", 41_000, 3, 0),
    ],
)
def test_a_vote_waits_for_the_computing_time(pace, compute_ns, period, step):
    tor = compute(hear(bench(compute_ns=compute_ns, pace=pace), 0).to(0.5), 0.5)
    sent = [(up.period, up.step) for _, up in tor.to(4).sent() if votes([(0, up)])]
    assert sent == [(period, step)] * 2


def test_even_if_the_result_comes_within_a_phase():
    tor = compute(hear(bench(compute_ns=30_000), 0).to(1.1), 1.2)
    assert (votes(tor.to(1.99).sent()), votes(tor.to(2).sent())) == ([], VOTES)


def test_a_tor_that_heard_no_switch_this_period_votes_on_repaired_rows_and_carries():
    tor = bench(0.5).give(1.6, (0, Repair(1, 0, 2, rows(*OTHERS), []))).to(1.73)
    assert len(votes(compute(tor, 1.8).to(2).sent())) == 2
    assert tor.recoveries()["carried_matchings_in_need"] == 1


def epochs_computed(tor, periods, took):
    """`took` gives each computation's wall time."""
    epochs, done = [], None
    for period in range(periods):
        for time in (period + 0.3, period + 0.99):
            if done is not None and done < time:
                compute(tor, done)
                done = None
            if time == period + 0.3:
                hear(tor, period).to(period + 0.5)
                if tor.agent.jobs and done is None:
                    epochs.append(period)
                    done = period + 0.5 + took(period)
    return epochs


@pytest.mark.parametrize(
    ("compute_ns", "took", "epochs"),
    [
        (0, lambda _: 0.1, list(range(13))),
        (0, lambda period: 1.2 if period == 2 else 0.1, [0, 1, 2, *range(4, 13)]),
        (0, lambda _: 2.2, [0, 3, 8, 12]),
        (25_000, lambda _: 0.1, list(range(13))),
        (60_000, lambda _: 0.1, [0, 3, 6, 9, 12]),
        (30_000, lambda _: 2.2, [0, 4, 8, 12]),
        (30_000, lambda _: 1.2, list(range(0, 13, 2))),
    ],
    ids=["fast", "one hiccup", "slow", "one period", "three", "doubled", "not doubled"],
)
def test_slow_tors_pick_the_same_epochs(compute_ns, took, epochs):
    tor = bench(compute_ns=compute_ns)
    assert epochs_computed(tor, 13, took) == epochs
    skipped = tor.logged(ComputationSkipped)
    assert [event.epoch for event in skipped] == sorted(set(range(13)) - set(epochs))
    assert tor.recoveries()["skipped_a_computation"] == len(skipped)


def test_no_computation_begins_before_the_last_ones_fabric_time_is_over():
    tor = compute(hear(bench(compute_ns=25_000), 0, [0, 2]).to(0.91), 0.91)
    assert hear(tor, 1).to(1.5).logged(ComputationSkipped) == [ComputationSkipped(1, 1)]


def test_a_scheduler_that_fails_costs_one_vote_and_is_logged_in_full_once():
    tor = bench()
    for period in range(2):
        (job,) = jobs(hear(tor, period).to(period + 0.5))
        tor.agent.computed(job, "x" * 5000 + "\nfirst\nlast", 0, ns(period + 0.6))
    assert tor.logged(PluginFailed) == [
        PluginFailed("scheduler", 0, "x" * 3989 + "\nfirst\nlast"),
        PluginFailed("scheduler", 1, "last"),
    ]
    assert votes(tor.to(3).sent()) == []


def carriers(epoch, dead=(), counted=(40, 40)):
    """Those of the live ToRs, out of 40, that send the matchings."""
    live, found = [tor for tor in range(40) if tor not in dead], set()
    for index in live[::3]:
        tor = Bench(Tor, index, epoch - 0.5, tors=40)
        for switch, count in enumerate(counted):
            notice = told(None, *[-1] * 40, votes=count)
            hear(tor, epoch, live, [switch], absent=dead, announcement=notice)
        compute(tor.to(epoch + 0.5), epoch + 0.6)
        if votes(tor.to(epoch + 1).sent())[0].matchings:
            found.add(index)
    return found, tor.recoveries()["carried_matchings_in_need"]


def test_voters_carry_the_matchings_in_turn():
    assert carriers(0, counted=(0, 0)) == ({0, 15, 30}, 0)
    assert carriers(1, counted=(37, 40)) == ({9, 24, 39}, 0)
    assert carriers(1, dead=[0, 5]) == ({4, 17, 29}, 0)


def test_more_do_while_votes_go_uncounted():
    (first, in_need), (second, _) = (carriers(epoch, counted=(40, 36)) for epoch in (1, 6))
    assert in_need == 1
    assert first != second
    assert all(found > {9, 24, 39} and 5 <= len(found) <= 10 for found in (first, second))
