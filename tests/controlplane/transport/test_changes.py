"""Clients' changes, passed from life to life in greetings."""

import msgspec

from controlplane.model.faults import Fault
from controlplane.protocol.commands import Disturb, Feed, Offer, Stop
from controlplane.transport.changes import PART_BYTES, Changes
from controlplane.transport.rendezvous import Greeting

LOSS, HEAL = Fault(3, "loss", rate=0.1), Fault(9, "heal")


def offer(period, flows=0, name="test"):
    return Offer(Feed(period, name, [], 1, [(start, 1, 10**9) for start in range(flows)]))


def settle(tor, switch, tor_name="tor-0", lose_every=0):
    """Greet until neither lacks anything. Returns the largest greeting's size."""
    largest = 0
    for turn in range(1, 200):
        ends = [(tor, tor_name), (switch, "switch-0")]
        (sender, sender_name), (receiver, receiver_name) = ends if turn % 2 else ends[::-1]
        sender.fill(receiver_name, greeting := Greeting({}))
        largest = max(largest, len(data := msgspec.msgpack.encode(greeting)))
        if not lose_every or turn % lose_every:
            receiver.hear(sender_name, msgspec.msgpack.decode(data, type=Greeting))
        if turn > 2 and not (tor.lacks_any(["switch-0"]) or switch.lacks_any([tor_name])):
            return largest
    raise AssertionError("the two never agreed")


def test_changes_outlive_both_ends_of_a_fibre_in_small_parts():
    made = [Disturb([LOSS]), Stop(50), offer(4, flows=100_000)]
    tor, switch, reborn = Changes("tor-0"), Changes("switch-0"), Changes("tor-0")
    for change in made:
        tor.keep(change)
    settle(tor, switch, lose_every=5)
    news = []
    reborn.on_news = news.append
    assert settle(reborn, switch) < PART_BYTES + 1000
    assert news == reborn.own() == made
    assert switch.own() == made[:2]


def test_faults_add_up_and_the_earliest_stop_holds():
    tor, switch = Changes("tor-0"), Changes("switch-0")
    for end, fault, stop in ((tor, LOSS, 20), (switch, HEAL, 30)):
        end.keep(Disturb([fault]))
        end.keep(Stop(stop))
    settle(tor, switch)
    assert tor.faults == switch.faults == {LOSS, HEAL}
    assert tor.own() == switch.own()
    assert tor.own()[1] == Stop(20)


def test_each_tor_gets_its_own_traffic_and_none_that_was_replaced():
    switch = Changes("switch-0")
    switch.period = 7
    for tor in ("tor-0", "tor-1"):
        for period in (2, 5, 8):
            switch.keep_offer(tor, period, msgspec.msgpack.encode(offer(period, name=tor)))
    settle(reborn := Changes("tor-1"), switch, "tor-1")
    assert reborn.own() == [offer(5, name="tor-1"), offer(8, name="tor-1")]


def test_a_switch_learns_the_same_traffic_for_each_tor_that_has_it():
    switch = Changes("switch-0")
    for name in ("tor-0", "tor-1"):
        (tor := Changes(name)).keep(offer(3))
        settle(tor, switch, name)
    settle(reborn := Changes("tor-1"), switch, "tor-1")
    assert reborn.own() == [offer(3)]
