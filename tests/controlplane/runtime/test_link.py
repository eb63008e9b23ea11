import random

import pytest

from controlplane.protocol.messages import Bye
from controlplane.runtime.wire import Envelope, encode
from vermilion.simulation.simulator import Simulator


@pytest.mark.parametrize("seed", range(5))
def test_each_message_is_taken_once_in_whatever_order_it_comes(simulate, seed):
    run, dice = simulate(3, switches=1, periods=2), random.Random(seed)
    runner, seen, newest, expected = run.runner("tor-0"), set(), 0, {"replayed": 0, "stale": 0}
    for count in range(3000):
        period = max(0, count // 12 - dice.choice([0, 0, 0, 1, 2, 63, 64]))
        sequence = dice.choice([0, 0, 1, 1, 2, 3, 70, 65535])
        data = encode(Envelope(0, 0, period, sequence, 0, 0, Bye(False)))
        runner.receive([(0, data)], 300 * 10**8)
        if period <= newest - 64:
            expected["stale"] += 1
        else:
            expected["replayed"] += (period, sequence) in seen
            seen.add((period, sequence))
            newest = max(newest, period)
        assert {key: runner.agent.ledger.dropped[key] for key in expected} == expected
    assert min(expected.values()) > 50


@pytest.mark.parametrize("seed", range(6))
def test_passing_messages_on_unencoded_changes_no_log(simulate, monkeypatch, seed):
    def logs():
        run = simulate(6, chaos=True, periods=30, seed=seed)
        run.simulator.run_until()
        return {path.name: path.read_bytes() for path in (run.folder / "logs").iterdir()}

    unencoded = logs()
    monkeypatch.setattr(Simulator, "encodes", True)
    assert logs() == unencoded
