"""Commit, announce, activate."""

import pytest
from msgspec.structs import replace

from controlplane.protocol.computation import plain_rotor
from controlplane.protocol.events import (
    CircuitsChanged,
    EpochCommitted,
    RotorFallback,
    RotorStarted,
    ScheduleActivated,
    UpdateSkipped,
)
from controlplane.protocol.messages import Announcement, Down, Up, checksum_of, pack_route
from controlplane.schedulers.build import digest_of
from tests.bench import ns
from tests.switch_agent.support import (
    TORS,
    announced,
    bench,
    circuits,
    data,
    ports,
    row,
    rows,
    running,
    vote,
)


def test_the_first_period_forwards_rows_and_starts_the_rotor():
    switch = bench().give(0.1, *rows(0))
    slots = plain_rotor(switch.fabric)
    digest, routes = digest_of(slots), [pack_route(slots[:, 1, tor]) for tor in TORS]
    assert switch.sent() == [
        (
            tor,
            Down(
                period=0,
                cells=b"",
                rows={src % 5: row(src % 5) for src in (tor - 2, tor - 4)},
                absent=[],
                sent_ns=ns(0.1),
                announcement=Announcement(None, digest, routes[tor], 0),
                took_row=True,
            ),
        )
        for tor in TORS
    ]
    assert (switch.to(0.49).agent.running(), switch.logged()) == ((None, None), [])
    checksum = checksum_of(b"".join(routes))[:4].hex()
    assert switch.to(0.5).logged() == [RotorStarted(), CircuitsChanged(None, digest, checksum, 2)]
    assert switch.agent.running() == (None, digest)
    assert switch.give(1.1, *rows(1)).to(1.9).logged() == [UpdateSkipped("no_votes", None, {})]
    assert switch.recoveries() == {}


def test_an_epoch_is_announced_and_then_runs_from_the_end_of_the_phase():
    switch = running(1).give(2.1, *rows(2, [0, 1, 2], vote(1, 3)))
    assert switch.logged() == [EpochCommitted(1, "shift 3")]
    switch.give(2.2, *rows(2, [3], vote(1, 3)), *rows(2, [4], vote(1, 2)))
    told = [(tor, message.announcement) for tor, message in switch.sent()]
    assert told == [(tor, Announcement(1, "shift 3", circuits(3)[tor], 4)) for tor in TORS]
    assert (switch.to(2.499).agent.running(), switch.logged()) == ((0, "shift 1"), [])
    assert switch.thaw(2.52).logged() == [
        ScheduleActivated(1, "shift 3", votes=4, latency_ms=102.0, slot=2),
        CircuitsChanged(1, "shift 3", vote(1, 3).checksum[:4].hex(), 2),
    ]
    assert ports(switch.give(2.6, data(2)).to(3).sent()) == [3]


def test_a_new_epoch_with_the_same_circuits_is_logged_too():
    switch = running(1).give(2.1, *rows(2, vote=vote(1, 1))).to(2.5)
    assert [event.epoch for event in switch.logged(CircuitsChanged)] == [1]


def test_at_slot_pace_it_announces_in_the_last_slot_of_the_phase():
    switch = bench(pace="slot")
    for period in range(3):
        ballot = vote(period - 1, period) if period else None
        switch.give(period + 0.1, *rows(period, vote=ballot))
        assert announced(switch.sent()) == set()
        switch.give(period + 0.3, *rows(period, step=1))
        assert announced(switch.sent()) == {(period - 1, 5) if period else (None, 0)}
        assert switch.to(period + 0.49).logged(ScheduleActivated) == []
        changes = switch.to(period + 0.5).logged(ScheduleActivated, CircuitsChanged)
        assert [event.slot for event in changes] == [2] * (2 if period else 1)


def test_bytes_that_come_late_follow_the_circuits_of_their_own_step():
    switch = running(1)
    for period in (2, 3):
        switch.give(period + 0.1, *rows(period, vote=vote(period - 1, period)))
    switch.give(3.9, data(1, tor=0), data(1, step=0, tor=1), data(2, tor=0)).to(4)
    assert (ports(switch.sent()), switch.ledger.lost) == ([0, 1, 2, 3], {})
    switch.give(4.1, data(1)).to(4.5)
    assert (ports(switch.sent()), switch.ledger.lost) == ([], {"out_of_step": 111})


def test_a_minority_changes_nothing():
    switch = running(1).give(2.1, *rows(2, [0, 1], vote(1, 3)), *rows(2, [2, 3, 4])).to(2.6)
    assert switch.logged() == [UpdateSkipped("too_few_votes", 1, {"shift 3": 2})]
    assert (announced(switch.sent()), switch.agent.running()) == ({(0, 0)}, (0, "shift 1"))


@pytest.mark.parametrize(
    ("reason", "messages"),
    [
        ("second_vote", rows(2, [0, 0, 0], vote(1, 3))),
        ("future_vote", rows(2, [0, 1], vote(3, 3))),
        ("bad_matchings", rows(2, [0, 1], replace(vote(1, 3), checksum=vote(1, 2).checksum))),
    ],
)
def test_a_vote_that_cannot_be_right_is_refused(reason, messages):
    switch = running(1).give(2.1, *messages, *rows(2, [4], vote(1, 3))).to(2.6)
    assert (switch.ledger.dropped, switch.agent.running()[0]) == ({reason: 2}, 0)


def test_a_vote_may_be_for_the_period_that_it_is_sent_in():
    switch = running(1).give(1.9, *[(tor, Up(1, 1, b"", None, vote(1, 3))) for tor in TORS])
    assert switch.logged() == [EpochCommitted(1, "shift 3")]


def test_a_majority_that_comes_after_the_announcement_waits_a_period():
    switch = running(1).give(2.1, *rows(2))
    switch.give(2.2, *[(tor, Up(2, 0, b"", None, vote(1, 3))) for tor in TORS]).to(2.6)
    assert (announced(switch.sent()), switch.agent.running()[0]) == ({(0, 0)}, 0)
    switch.give(3.1, *rows(3)).to(3.5)
    assert switch.logged(ScheduleActivated) == [ScheduleActivated(1, "shift 3", 5, 200.0, 2)]


@pytest.mark.parametrize(("voters", "time", "waits"), [([0, 1, 2], 2.35, 0), ([0, 1], 2.45, 2)])
def test_only_a_switch_without_a_majority_waits_past_the_deadline(voters, time, waits):
    switch = running(1).give(2.1, *rows(2, voters, vote(1, 3))).to(2.6)
    assert {message.sent_ns for _, message in switch.sent()} == {ns(time)}
    assert switch.recoveries()["waited_for_votes"] == waits


def test_at_slot_pace_only_the_last_slot_waits():
    switch = bench(pace="slot").give(0.1, *rows(0, [0])).give(0.3, *rows(0, [0], step=1)).to(0.6)
    assert {message.sent_ns for _, message in switch.sent()} == {ns(0.175), ns(0.475)}


@pytest.mark.parametrize("time", [2.5, 2.7])
def test_no_change_is_made_that_could_not_be_announced_in_time(time):
    switch = running(1).give(2.1, *rows(2, [0, 1, 2], vote(1, 3))).forget().thaw(time)
    messages = switch.sent()
    assert (announced(messages), {down.sent_ns for _, down in messages}) == (set(), {ns(time)})
    assert switch.logged() == [UpdateSkipped("late", None, {})]
    assert switch.agent.running()[0] == 0


def test_a_switch_that_froze_after_announcing_keeps_its_word():
    switch = running(1).give(2.1, *rows(2, vote=vote(1, 3))).forget().thaw(3.7)
    assert switch.logged(ScheduleActivated) == [ScheduleActivated(1, "shift 3", 5, 220.0, 2)]
    switch.give(3.8, data(3), data(2)).to(4)
    assert (ports(switch.sent()), switch.ledger.lost) == ([3], {"out_of_step": 111})


@pytest.mark.parametrize("width", [None, 1])
def test_a_restarted_switch_lights_only_the_round_robin_until_it_has_announced(width):
    switch = bench(6.2, width=width)
    slots = switch.fabric.round_robin_slots
    cells = (1 << 16).to_bytes(8, "little") * slots
    switch.give(6.6, (0, Up(6, 1, cells[:8]))).give(7.1, (0, Up(7, 0, cells))).to(7.45)
    assert ports(switch.sent()) == [2, 4]
    assert +switch.ledger.lost == {"out_of_step": 1} | ({"no_circuit": 2} if width else {})


def test_nor_any_demand_cell_if_it_could_not_announce():
    switch = bench(6.2).to(7).thaw(7.5).give(7.6, data(7)).to(8)
    assert (ports(switch.sent()), switch.ledger.lost) == ([], {"no_circuit": 111})


@pytest.mark.parametrize(
    ("options", "periods"),
    [
        ({"fallback_periods": 3}, 3),
        ({"fallback_periods": 3, "fallback_stretches": True}, 7),
        ({"fallback_periods": 9, "fallback_stretches": True}, 9),
    ],
)
def test_it_falls_back_to_the_rotor_after_so_many_periods(options, periods):
    switch = running(1, **options).give(3.1, *rows(3, vote=vote(1, 3)))
    assert switch.to(3.49 + periods).agent.running()[0] == 1
    assert switch.logged(RotorFallback) == []
    assert switch.to(3.5 + periods).logged(RotorFallback, RotorStarted) == [RotorFallback(periods)]
    assert switch.agent.running()[0] is None
    switch.give(4.1 + periods, *rows(4 + periods, vote=vote(3 + periods, 1))).to(30)
    assert switch.recoveries()["fell_back"] == 2
