"""The AllGather and its repair."""

import pytest

from controlplane.protocol.computation import Job
from controlplane.protocol.events import PeersChanged, RowSent, ScheduleComputed
from controlplane.protocol.messages import Repair, Up
from tests.bench import ns
from tests.node_agent.support import IDLE, OTHERS, SCHEDULE, bench, compute, down, hear, jobs, rows

OWN = {1: IDLE}


def job_of(epoch, held):
    return Job(epoch, [held.get(tor) for tor in range(5)])


def requests(tor):
    return [(way, item) for way, item in tor.sent() if isinstance(item, Repair)]


def test_it_sends_its_row_up_every_link_and_computes_as_the_phase_ends():
    tor = bench().to(0)
    assert tor.sent() == [(switch, Up(0, 0, b"", IDLE)) for switch in (0, 1)]
    assert tor.logged() == [RowSent(0, IDLE)]
    assert jobs(hear(tor, 0).to(0.499)) == []
    assert jobs(tor.to(0.5)) == [job_of(0, rows(*OTHERS) | OWN)]
    assert (tor.to(0.99).sent(), jobs(tor), tor.recoveries()) == ([], [], {"stayed_dark": 2})


def test_a_tors_message_is_a_programming_error():
    with pytest.raises(TypeError, match=r"^a ToR is never sent"):
        bench().give(0.1, (0, Up(0, 0, b"")))


def test_an_unchanged_row_is_logged_now_and_then():
    tor = bench(61.5)
    for period in range(62, 67):
        hear(tor, period)
    assert [event.epoch for event in tor.logged(RowSent)] == [62, 64]


def test_it_shares_its_rows_then_asks_twice_then_closes_without():
    tor = hear(bench(), 0, [0, 3], took_row=True).forget()
    held = rows(0, 3) | OWN
    assert tor.to(0.5).sent() == [(switch, Up(0, 1, b"", held=held)) for switch in (0, 1)]
    assert (tor.agent.wake_ns, tor.agent.listen_ns) == (ns(0.73), ns(0.73))
    assert tor.to(0.73).sent() == [
        (way, Repair(0, 0, peer, held, [2, 4])) for way, peer in [(1, 2), (0, 3), (1, 4)]
    ]
    assert (tor.to(0.819).sent(), jobs(tor)) == ([], [])
    assert tor.to(0.82).sent() == [
        (way, Repair(0, 1, peer, held, [2, 4])) for way, peer in [(0, 0), (1, 2), (0, 3), (1, 4)]
    ]
    assert jobs(tor.to(0.909)) == []
    assert tor.to(0.91).agent.jobs == [job_of(0, held)]
    counts = {"shared_rows": 1, "asked_for_rows": 7, "closed_without_rows": 1, "stayed_dark": 2}
    assert tor.recoveries() == counts
    hear(compute(tor, 0.95), 1, [0])
    assert tor.to(1.95).recoveries() == {key: 2 * n for key, n in counts.items()}


def test_a_row_that_no_switch_took_is_not_passed_on():
    assert hear(bench(), 0, [0]).to(0.5).sent()[-1][1].held == rows(0)


def test_one_switch_that_took_it_is_enough():
    tor = hear(hear(bench(), 0, [], [0], took_row=True), 0, [0], [1])
    assert tor.to(0.5).sent()[-1][1].held == rows(0) | OWN


def test_repaired_rows_end_the_asking_and_are_counted():
    tor = bench(2.5).give(3.6, (0, down(3, [0], at=0.5)), (0, down(3, [2], at=0.55)))
    tor.give(3.7, (1, Repair(3, 0, 4, rows(0, 3, 4), [])), (1, down(3, [0], at=0.6)))
    tor.give(3.72, (1, Repair(3, 0, 4, rows(0), [])))
    assert requests(tor.to(3.73)) == []
    assert compute(tor, 3.8).logged(ScheduleComputed) == [
        ScheduleComputed(
            epoch=3,
            digest="a",
            rows=5,
            compute_us=7.0,
            missing=[],
            repaired=3,
            dead_switches=[1],
            gathered_ms=70.0,
            started_ms=73.0,
            checksums="".join(checksum[:4].hex() for checksum in SCHEDULE.checksums),
        )
    ]


def test_rows_are_not_logged_as_coming_later_than_they_were_read():
    (event,) = compute(hear(bench(), 0, at=0.9).to(0.5), 0.6).logged(ScheduleComputed)
    assert (event.gathered_ms, event.repaired) == (40.0, 0)


def test_a_closed_gather_takes_no_more_rows_and_is_computed_once():
    tor = hear(bench(), 0, [0, 2]).to(0.91)
    (job,) = tor.agent.jobs
    tor.give(0.92, (0, down(0, [3])), (0, Repair(0, 0, 4, rows(4), [])))
    assert job.rows == rows(0, 2) | OWN
    assert compute(tor, 0.93).logged(ScheduleComputed)[0].missing == [3, 4]
    assert jobs(tor.give(0.95, (0, down(0, OTHERS))).thaw(0.99).to(1.4)) == []


def test_rows_of_another_period_are_kept_apart():
    tor = bench().give(0.9, (0, down(1, [0, 2]))).to(0.95)
    assert compute(tor, 0.95).logged(ScheduleComputed)[0].rows == 1
    assert jobs(hear(tor, 1, [3, 4]).to(1.5)) == [job_of(1, rows(*OTHERS) | OWN)]


def test_a_new_life_sits_out_the_period_that_it_woke_in():
    tor = hear(bench(3.0), 3).give(3.6, (0, Repair(3, 0, 4, {}, [0]))).to(3.99)
    assert (tor.sent(), jobs(tor)) == ([], [])
    assert [job.epoch for job in jobs(hear(tor, 4).to(4.5))] == [4]


@pytest.mark.parametrize(("time", "takes_part"), [(3.49, True), (3.5, False)])
def test_a_tor_that_thaws_takes_part_only_from_a_round_robin_phase(time, takes_part):
    tor = hear(bench(), 0).to(0.45).thaw(time)
    assert [job.epoch for job in jobs(tor.to(3.99))] == [3] * takes_part


@pytest.mark.parametrize(("time", "repairs"), [(1.35, True), (1.36, False)])
def test_a_tor_that_began_late_neither_shares_nor_asks(time, repairs):
    tor = hear(bench(0.5).thaw(time), 1, [0]).forget()
    assert len(tor.to(1.95).sent()) == 9 * repairs


def test_it_waits_for_no_tor_that_every_switch_has_lost():
    tor = hear(bench(), 0, [0, 2, 3], absent=[4]).forget().to(0.5)
    assert (len(jobs(tor)), tor.sent(), tor.recoveries()["closed_without_rows"]) == (1, [], 1)


def test_but_it_does_while_one_switch_hears_it():
    tor = hear(hear(bench(), 0, [0, 2, 3], [0], absent=[4]), 0, [], [1], absent=[3])
    assert jobs(tor.to(0.9)) == []


def test_a_switch_that_was_not_heard_this_period_has_no_say():
    tor = compute(hear(bench(), 0).to(0.5), 0.6)
    assert len(jobs(hear(tor, 1, [0, 2, 3], [1], absent=[4]).to(1.5))) == 1


def test_requests_take_the_links_in_turn_from_a_new_one_each_attempt():
    tor = hear(bench(switches=3), 0, [0], [0, 1, 2]).to(0.5).forget()
    assert [way for way, _ in requests(tor.to(0.73))] == [1, 2, 0]
    assert [way for way, _ in requests(tor.to(0.82))] == [2, 0, 1, 2]


def test_it_asks_only_live_peers_over_usable_links():
    tor = hear(hear(bench(), 0, [], [0], absent=[1, 2, 3]), 0, [], [1], absent=[2, 3])
    asked = [(way, request.peer) for way, request in requests(tor.to(0.73))]
    assert asked == [(1, 4), (1, 0), (1, 4)]


def test_it_asks_nobody_once_its_switches_are_about_to_count_as_dead():
    tor = bench().to(0.99)
    assert len(requests(tor)) == 7
    assert requests(tor.to(1.99)) == []


@pytest.mark.parametrize("absent", [[], [4]])
def test_it_answers_with_the_rows_that_were_asked_for(absent):
    tor = hear(bench(), 0, set(OTHERS) - {*absent}, absent=absent, took_row=True).forget()
    for count, time in enumerate((0.45, 2.9), 1):
        tor.to(time).forget().give(time, (1, Repair(0, 1, 3, {}, [0, 1, *absent])))
        assert tor.sent() == [(1, Repair(0, 1, 3, rows(0) | OWN, []))]
        assert tor.recoveries()["answered_a_request"] == count
    assert tor.give(2.9, (1, Repair(0, 1, 3, {}, []))).sent() == []
    assert tor.to(3.1).forget().give(3.1, (1, Repair(0, 1, 3, {}, [0]))).sent() == []


def test_it_answers_a_first_attempt_even_for_a_period_that_it_sat_out():
    tor = hear(bench().thaw(3.6), 3, absent=[1]).forget()
    assert tor.give(3.7, (0, Repair(3, 0, 3, {}, [0, 1]))).sent() == [
        (0, Repair(3, 0, 3, rows(0), []))
    ]


def test_a_tor_that_is_asking_answers_only_later_attempts_and_only_once_it_has_finished():
    tor = hear(bench(), 0, [0]).to(0.75).forget()
    assert tor.give(0.75, (0, Repair(0, 1, 3, {}, [0]))).sent() == []
    assert tor.give(0.76, (0, Repair(0, 0, 3, rows(2, 3, 4), [0]))).sent() == []
    assert len(tor.give(0.77, (0, Repair(0, 1, 3, {}, [0]))).sent()) == 1


def test_its_row_names_the_links_that_are_dead_or_slow():
    tor = bench(switches=3)
    tor.agent.set_slow_links({(1, 2): 7, (0, 0): 9})
    slow = bytes(8) + (7).to_bytes(4, "little")
    for period in range(3):
        hear(tor, period, [], [1])
    assert tor.logged(RowSent, PeersChanged) == [
        RowSent(0, bytes(10) + b"\0" + slow),
        PeersChanged(["switch-0", "switch-2"]),
        RowSent(2, bytes(10) + b"\5" + slow),
    ]
    assert tor.recoveries()["named_a_dead_link"] == 2
    assert [up.deaf for _, up in tor.to(2.99).forget().to(3).sent()] == [True, False, True]
    tor.agent.set_slow_links({(0, 0): 9})
    hear(hear(tor.forget(), 3, [], [0, 2]), 3, [], [1], absent=[1])
    assert tor.to(4).logged(RowSent, PeersChanged) == [
        PeersChanged(["switch-1"]),
        RowSent(4, bytes(10) + b"\2" + bytes(12)),
    ]
    assert [up.deaf for _, up in tor.sent()[-3:]] == [False] * 3


def test_it_leaves_its_messages_unread_only_as_an_undisturbed_period_begins():
    tor = hear(bench(), 0).to(0.5)
    wanted = [tor.agent.needs_messages(ns(time)) for time in (0.99, 1, 1.49, 1.5)]
    assert wanted == [True, False, False, True]
    assert tor.to(1).agent.listen_ns == ns(1.5)
    assert tor.agent.needs_messages(ns(2))
    assert not hear(tor, 1).to(1.5).agent.needs_messages(ns(2))
