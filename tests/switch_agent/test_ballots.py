import numpy as np
import pytest

from controlplane.model.fabric import Fabric
from controlplane.protocol.computation import matchings_of, plain_rotor
from controlplane.protocol.messages import Vote, checksum_of, pack_route
from switch_agent.ballots import Ballots
from switch_agent.matchings import unpack

FABRIC = Fabric(4, 2)
MATCHINGS = matchings_of(plain_rotor(FABRIC))[0]


def cast(ballots, voters, epoch, digest="a", carry=True):
    for voter in voters:
        ballots.count(
            voter, Vote(epoch, digest, checksum_of(MATCHINGS), MATCHINGS if carry else None)
        )
    return ballots.commit(epoch)


def test_half_is_no_majority():
    ballots = Ballots(FABRIC, 0)
    assert cast(ballots, [0, 1], 1) is None
    assert ballots.explain().reason == "too_few_votes"
    assert cast(ballots, [2, 3], 1, "b") is None
    assert (ballots.explain().reason, ballots.explain().votes) == ("split_votes", {"a": 2, "b": 2})


def test_a_majority_of_digests_waits_for_the_matchings():
    ballots = Ballots(FABRIC, 0)
    assert cast(ballots, [0, 1, 2], 1, carry=False) is None
    assert cast(ballots, [3], 1).epoch == 1


def test_an_older_epoch_cannot_follow_a_newer():
    ballots = Ballots(FABRIC, 0)
    assert cast(ballots, [0, 1, 2], 5).epoch == 5
    assert cast(ballots, [0, 1, 2], 4) is None
    assert (ballots.take()[0].epoch, ballots.take()) == (5, None)


@pytest.mark.parametrize(
    ("slot", "matching"),
    [
        (5, [1, 0, 0, 2]),
        (5, [0, 2, 3, 1]),
        (5, [1, 2, 3, 4]),
        (5, [-2, 2, 3, 0]),
        (0, [2, 3, 0, 1]),
    ],
    ids=["clash", "self-loop", "no such ToR", "negative", "round-robin phase changed"],
)
def test_unsound_matchings_are_refused(slot, matching):
    slots = np.frombuffer(MATCHINGS, "<i2").reshape(4, -1).T.copy()
    assert unpack(slots.T.tobytes(), FABRIC, 0) == list(map(pack_route, slots.T))
    slots[slot] = matching
    assert unpack(slots.T.tobytes(), FABRIC, 0) is None
