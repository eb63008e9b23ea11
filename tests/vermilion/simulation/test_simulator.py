import gc
import json
import shlex
import sys
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vermilion.verification.campaign import run_trial
from vermilion.verification.state_sets import EMPTY, StateSets


def logs(run):
    run.report()
    return {path.name: path.read_bytes() for path in (run.folder / "logs").iterdir()}


def test_a_seed_fixes_every_byte_of_the_logs(simulate):
    one, again, other = (logs(simulate(5, chaos=True, periods=25, seed=s)) for s in (4, 4, 5))
    assert one == again != other


@pytest.mark.parametrize("first", range(0, 150, 50))
def test_a_fixed_share_of_the_chaos_campaign(first):
    trials = [run_trial(seed) for seed in range(first, first + 50)]
    assert [trial for trial in trials if trial.problems] == []
    assert sum(trial.faults for trial in trials) > 500


def test_a_trials_command_replays_it(cli):
    trial = run_trial(7)
    report = json.loads(cli(*shlex.split(trial.command)[1:], "--json").stdout)
    assert (len(report["faults"]), report["epochs_committed"]) == (trial.faults, trial.epochs)


def test_nothing_piles_up_from_period_to_period(simulate):
    faults = [(0, "loss", {"rate": 0.1}), (0, "delay", {"time": "1ms", "jitter": "20ms"})]
    run = simulate(3, faults, switches=2, traffic="uniform", periods=2000)
    objects = []
    for period in (300, 1800):
        run.run_to(period)
        gc.collect()
        objects.append(sys.getallocatedblocks())
    assert objects[1] - objects[0] < 1500  # which one object a period would reach


tuples = st.sets(st.tuples(*[st.integers(0, 3)] * 3), min_size=1)


@given(tuples, st.permutations(range(3)))
def test_state_sets_act_like_plain_sets(plain, places):
    sets, (source, target, _) = StateSets(), places

    def build(items):
        return sets.union(EMPTY, *map(sets.single, items))

    def emit(item):
        return bytes([item]) * (item > 1), item // 2

    def absorb(message, item):
        return [item, item + message[0]]

    expected = set()
    for items in plain:
        message, left = emit(items[source])
        choices = [[item] for item in items]
        choices[source] = [left]
        choices[target] = absorb(message, items[target]) if message else choices[target]
        expected.update(product(*choices))
    moved = sets.transfer(build(plain), (source, target), emit, absorb)
    assert moved == build(expected)
    assert sets.count(sets.collect(moved)) == len(expected)
