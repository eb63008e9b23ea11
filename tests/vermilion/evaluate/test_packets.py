"""At 100 Gbps a packet of 1,500 bytes takes 120 ns, and its acknowledgement 5.12 ns."""

import itertools

import numpy as np
import pytest

from controlplane.model.fabric import Fabric
from tests.vermilion.evaluate.test_simulation import finishes, make_setup, needs_speed, run
from vermilion.evaluate.fct.forwarding.paths import PATHS, Paths
from vermilion.evaluate.fct.settings import SYSTEMS
from vermilion.evaluate.fct.topologies import expander_distances, opera_cycle

PAYLOAD = 1436


@pytest.mark.parametrize("system", ["optimal", "greedy", "rotornet", "opera"])
@pytest.mark.parametrize("packets", [1, 10])
def test_every_system_pays_alike_for_headers_storing_and_the_last_answer(system, packets):
    setup = make_setup(2, 2, packet_bytes=1500, propagation_ns=500)
    finish_ns = 1000 + (packets + 2) * 120 + 3 * 5.12 + 2 * 500
    assert finishes(system, setup, (1000, 0, 1, packets * PAYLOAD)) == [finish_ns]


def test_a_slot_carries_whole_packets():
    setup = make_setup(2, 1, packet_bytes=1500)
    fits, spills = (run("optimal", setup, [(0, 0, 1, n * PAYLOAD)]).finish_ns[0] for n in (37, 38))
    assert spills - fits == pytest.approx(5000 - 36 * 120)


@pytest.mark.parametrize("tors", [2, 3, 6, 7, 8, 16])
@pytest.mark.parametrize("seed", range(3))
def test_operas_circuits_are_two_way_and_join_each_pair_once(tors, seed):
    matchings = opera_cycle(Fabric(tors, 2), seed, two_way=True)[:, 0]
    assert (np.take_along_axis(matchings, matchings, axis=1) == np.arange(tors)).all()
    for tor in range(tors):
        assert sorted(set(matchings[:, tor]) | {tor}) == list(range(tors))
    assert len(matchings) == tors - 1 + tors % 2


@pytest.mark.parametrize("slot", [0, 5, 14])
def test_paths_are_the_shortest_few_that_avoid_the_newest_matching(slot):
    fabric = Fabric(12, 4)
    cycle = opera_cycle(fabric, 0, two_way=True)
    paths = Paths(fabric, cycle, expander_distances(cycle), 0)
    paths.set_slot(slot)
    matchings = cycle[slot % len(cycle)]
    found = {destination: [] for destination in range(12)}
    for hops in range(1, paths.longest + 1):
        for ages in itertools.product((1, 2, 3), repeat=hops):
            tors = list(itertools.accumulate(ages, lambda tor, age: matchings[age, tor], initial=0))
            if len(set(tors)) == len(tors):
                uplinks = [tor * 4 + (slot - age) % 4 for tor, age in zip(tors, ages, strict=False)]
                found[tors[-1]].append((hops, tors, uplinks))
    for destination in range(1, 12):
        entry = paths.between(0, destination)
        listed = np.asarray(paths.listed)[entry, : paths.count[entry]].tolist()
        shortest = [uplinks for *_, uplinks in sorted(found[destination])[:PATHS]]
        assert [path[1 : path[0] + 1] for path in listed] == shortest


@needs_speed
def test_the_window_keeps_a_long_flow_near_its_links_rate():
    setup = make_setup(16, 4, packet_bytes=1500, propagation_ns=500)
    [finish_ns] = run("opera", setup, [(0, 0, 9, 5000 * PAYLOAD)]).finish_ns
    assert 5000 * 120 < finish_ns < 5000 * 120 * 1.05


@needs_speed
@pytest.mark.parametrize("senders", [2, 60])
def test_an_incast_is_trimmed_but_neither_collapses_nor_starves_a_flow(senders):
    setup = make_setup(16, 4, 4, packet_bytes=1500, propagation_ns=500)
    packets = 12_000 // senders
    flows = [(0, host, 0, packets * PAYLOAD) for host in range(4, 4 + senders)]
    finish_ns = run("opera", setup, flows).finish_ns
    assert 12_000 * 120 < finish_ns.max() < 12_000 * 120 * 1.5  # headers take up to 3 parts in 10
    assert finish_ns.min() > 0.4 * finish_ns.max()


@needs_speed
def test_bulk_flows_get_only_the_room_that_packets_leave():
    setup = make_setup(2, 2, packet_bytes=1500, opera_cutoff_bytes=2000 * PAYLOAD)
    flows = [(0, 0, 1, 2000 * PAYLOAD), (0, 0, 1, 1000 * PAYLOAD)]
    bulk_ns, short_ns = run("opera", setup, flows).finish_ns
    assert (short_ns, bulk_ns) == pytest.approx((1000 * 120, 3000 * 120), rel=0.01)


@pytest.mark.parametrize("switches", [2, 3])  # two leave Opera with no path most of the time
@pytest.mark.parametrize("system", SYSTEMS)
def test_payload_is_conserved_and_counted_without_headers(system, switches):
    setup = make_setup(7, switches, 2, packet_bytes=1500, opera_cutoff_bytes=150_000)
    rng = np.random.default_rng(0)
    flows = np.column_stack([np.arange(30) * 300, *rng.integers(14, size=(2, 30))])
    flows = np.column_stack([flows, rng.integers(1, 200_000, 30)])
    cut, whole = run(system, setup, flows, 15_000), run(system, setup, flows)
    assert 0 < cut.delivered_bytes < cut.injected_bytes == flows[:, 3].sum()
    assert whole.delivered_bytes == flows[:, 3].sum()
    assert (whole.finish_ns - flows[:, 0] > flows[:, 3] / PAYLOAD * 120).all()
