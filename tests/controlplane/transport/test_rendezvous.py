"""The rendezvous on a virtual clock."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controlplane.model.config import Config
from controlplane.model.fabric import Fabric
from controlplane.model.names import agent_names, is_tor, peer_names
from controlplane.transport.clock_offsets import OffsetMeter, offset_limit_ns
from controlplane.transport.rendezvous import DOUBT_NS, GREETING_NS, SILENCE_NS, TWIN_NS, Rendezvous

FABRIC = Fabric(3, 2)
NAMES = agent_names(FABRIC)
MS, MARGIN_NS = 10**6, 2 * 10**9


class World:
    def __init__(self, seed=0, loss=0.0):
        self.random, self.loss = random.Random(seed), loss
        self.now = 10**18
        self.agents = []

    def add(self, name, ahead_ns=0, **settings):
        life = 1 + self.random.getrandbits(62)
        settings = {"algorithm": "optimal", **settings}
        agent = Rendezvous(name, peer_names(name, FABRIC), settings, life, MARGIN_NS)
        agent.name, agent.ahead_ns = name, ahead_ns
        self.agents.append(agent)
        return agent

    def run(self, span_ns=4 * GREETING_NS):
        for _ in range(span_ns // GREETING_NS):
            self.now += GREETING_NS
            for agent in self.agents:
                agent.in_doubt(self.now + agent.ahead_ns)
            tors = [agent for agent in self.agents if is_tor(agent.name)]
            links = [(tor, other) for tor in tors for other in self.agents if other not in tors]
            self.random.shuffle(links)
            for tor, switch in links:
                if self.greet(tor, switch):
                    self.greet(switch, tor)

    def greet(self, sender, receiver):
        greeting = sender.greeting(receiver.name, self.now + sender.ahead_ns)
        self.now += MS
        if arrives := self.random.random() >= self.loss:
            receiver.hear(sender.name, greeting, self.now + receiver.ahead_ns)
        return arrives


@pytest.fixture
def running():
    world = World()
    for name in NAMES:
        world.add(name)
    world.run()
    assert all(agent.start for agent in world.agents)
    for agent in world.agents:
        agent.begin(world.now)
    world.run()
    return world


def replace(world, name):
    """Returns the frozen life, and the one that has begun in its place."""
    old = world.agents.pop(NAMES.index(name))
    new = world.add(name)
    world.run(2 * SILENCE_NS)
    assert new.start
    new.begin(world.now)
    world.run()
    return old, new


@pytest.mark.parametrize("name", ["tor-1", "switch-0"])
@pytest.mark.parametrize("still_there", [True, False])
def test_a_life_that_wakes_to_a_newer_one_is_told_before_it_acts(running, name, still_there):
    old, new = replace(running, name)
    if not still_there:
        running.agents.remove(new)
        running.run(2 * SILENCE_NS)
    running.agents.append(old)
    assert old.in_doubt(running.now)
    running.run(GREETING_NS)
    assert [agent for agent in (*running.agents, new) if agent.superseded] == [old]
    running.run(2 * SILENCE_NS)
    peer = next(agent for agent in running.agents if is_tor(agent.name) != is_tor(name))
    assert (name in peer.heard(running.now)) == still_there


def test_a_newer_life_takes_its_name_also_where_the_older_is_still_heard(running):
    old, near, far = (running.agents[NAMES.index(n)] for n in ("tor-0", "switch-0", "switch-1"))
    running.agents.remove(far)
    _, new = replace(running, "tor-0")
    assert far.hear("tor-0", old.greeting("switch-1", running.now), running.now)
    assert far.hear("tor-0", new.greeting("switch-1", running.now), running.now)
    for switch in (near, far):
        assert not switch.hear("tor-0", old.greeting(switch.name, running.now), running.now)


@pytest.mark.parametrize("name", ["tor-1", "switch-0"])
def test_a_life_that_wakes_with_its_name_goes_on_once_its_peers_say_so(running, name):
    frozen = running.agents.pop(NAMES.index(name))
    peers = [agent for agent in running.agents if is_tor(agent.name) != is_tor(name)]
    waiting = {peer.name: peer.greeting(name, running.now) for peer in peers}
    running.run(2 * SILENCE_NS)
    for peer, greeting in waiting.items():
        frozen.hear(peer, greeting, running.now)
    assert frozen.in_doubt(running.now)
    running.agents.append(frozen)
    running.run(2 * GREETING_NS)
    assert not any(agent.in_doubt(running.now) or agent.superseded for agent in running.agents)


def test_a_life_that_wakes_alone_waits_only_so_long(running):
    running.now += 2 * SILENCE_NS
    (alone,) = running.agents = running.agents[:1]
    running.run(DOUBT_NS)
    assert alone.in_doubt(running.now)
    running.run(2 * GREETING_NS)
    assert not alone.in_doubt(running.now)


@given(
    st.permutations(NAMES),
    st.lists(st.integers(0, 10), min_size=5, max_size=5),
    st.integers(0, 1000),
    st.sampled_from([0, 0.3]),
)
def test_any_order_gives_one_start_after_the_last_has_come(order, gaps, seed, loss):
    world = World(seed, loss)
    for name, gap in zip(order, gaps, strict=True):
        world.run(gap * GREETING_NS)
        assert not any(agent.start for agent in world.agents)
        world.add(name)
    all_there = world.now
    world.run(60 * GREETING_NS)
    (start,) = {agent.start for agent in world.agents}
    assert start.origin_unix_ns > all_there + MARGIN_NS


def test_everyone_can_say_who_is_missing():
    world = World()
    agents = [world.add(name) for name in NAMES if name != "tor-1"]
    world.run()
    assert [agent.missing(world.now) for agent in agents] == [["tor-1"]] * 4


@pytest.mark.parametrize("name", ["tor-1", "switch-0"])
def test_a_restarted_agent_gets_the_same_start_once_its_last_life_is_silent(running, name):
    old = running.agents.pop(NAMES.index(name))
    new = running.add(name)
    new.objection = "its folder holds a run"
    running.run(SILENCE_NS - GREETING_NS)
    assert new.start is None
    running.run()
    assert (new.start, new.refusal) == (old.start, None)


def test_a_tor_rejoins_while_a_switch_is_down(running):
    start = running.agents[0].start
    running.agents = running.agents[1:-1]
    new = running.add("tor-0")
    running.run(2 * SILENCE_NS)
    assert new.start == start


@pytest.mark.parametrize("name", ["tor-1", "switch-0"])
def test_a_second_agent_of_one_name_never_starts(running, name):
    twin = running.add(name)
    running.run(TWIN_NS + SILENCE_NS)
    assert twin.start is None
    assert f"Another {name} is running" in twin.refusal
    assert [agent for agent in running.agents if agent.refusal] == [twin]


@pytest.mark.parametrize("odd", ["tor-1", "switch-1"])
def test_a_difference_is_named_to_everyone(odd):
    world = World()
    for name in NAMES:
        world.add(name, algorithm="paper" if name == odd else "optimal")
    world.run()
    for agent in world.agents:
        assert agent.start is None
        assert "algorithm is" in agent.refusal
        assert f"paper at {odd}" in agent.refusal


def test_a_running_cluster_turns_a_different_agent_away_and_runs_on(running):
    newcomer = running.add("tor-1", k="2")
    running.run()
    assert "k is 2 at tor-1 and unset at switch" in newcomer.refusal
    assert [agent for agent in running.agents if agent.refusal] == [newcomer]
    assert "k is" in running.agents[NAMES.index("switch-0")].strangers["tor-1"]


@pytest.mark.parametrize("objector", ["tor-1", "switch-1"])
def test_one_objection_keeps_everyone_from_beginning(objector):
    world = World()
    for name in NAMES:
        world.add(name).objection = "old folder" if name == objector else None
    world.run()
    assert {(agent.start, agent.refusal) for agent in world.agents} == {(None, "old folder")}


def test_both_ends_measure_an_offset():
    world = World()
    agents = {name: world.add(name, 70 * MS * (name == "tor-2")) for name in NAMES}
    world.run()
    seen = agents["switch-0"].offsets(world.now)
    assert {name: offset.ahead_ns for name, offset in seen.items()} == {
        "tor-0": 0,
        "tor-1": 0,
        "tor-2": 70 * MS,
    }
    assert agents["tor-2"].offsets(world.now)["switch-1"] == (MS, -70 * MS)


@given(st.integers(-(10**9), 10**9), st.integers(0, 10**9), st.integers(0, 10**9))
def test_a_slow_or_lopsided_path_never_passes_for_an_offset(ahead, there, back):
    meter = OffsetMeter()
    meter.add(0, there + ahead, there + ahead + 5, there + 5 + back)
    assert abs(meter.best().ahead_ns - ahead) <= meter.best().error_ns + 1
    assert not meter.best().surely_beyond(abs(ahead) + 1)


def test_the_limit_follows_the_period_and_the_pace():
    assert offset_limit_ns(Config(fabric=Fabric(32))) == 10 * MS
    assert offset_limit_ns(Config(fabric=Fabric(32), wall_period_ns=1000 * MS)) == 100 * MS
    assert offset_limit_ns(Config(fabric=Fabric(32), pace="slot")) < MS
