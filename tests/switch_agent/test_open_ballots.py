"""What a switch remembers of votes, and for how long."""

from controlplane.model.fabric import Fabric
from controlplane.protocol.majority import Ballot
from controlplane.protocol.messages import Vote, destinations_in
from switch_agent.ballots import Ballots
from switch_agent.matchings import round_robin_only
from tests.switch_agent.support import vote

FABRIC = Fabric(5, 2, 2)
OPEN_BALLOTS = 8


def cast(ballots, epoch, voters):
    assert [ballots.count(voter, vote(epoch, 1)) for voter in voters] == [None] * len(voters)
    return ballots.commit(epoch)


def test_only_the_newest_ballots_stay_open():
    for others, commits in [(OPEN_BALLOTS - 1, True), (OPEN_BALLOTS, False)]:
        ballots = Ballots(FABRIC, 1)
        for epoch in range(others + 1):
            cast(ballots, epoch, [0, 1])
        assert bool(cast(ballots, 0, [2])) == commits
        assert cast(ballots, 1, [2]).epoch == 1
        assert cast(ballots, 2, [2]).epoch == 2


def test_a_committed_ballot_is_kept_until_it_is_taken_however_many_follow():
    ballots = Ballots(FABRIC, 1)
    cast(ballots, 0, [0, 1, 2])
    for epoch in range(1, 2 * OPEN_BALLOTS):
        cast(ballots, epoch, [0])
    assert ballots.take()[1].votes == 3


def test_a_majority_without_matchings_is_explained_by_its_four_leading_digests():
    ballots = Ballots(Fabric(13, 2), 1)
    for voter, digest in enumerate("aaaaaaabbcdef"):
        ballots.count(voter, Vote(3, digest, b"sum", None))
    skipped = ballots.explain()
    assert (skipped.reason, skipped.votes) == ("no_matchings", {"a": 7, "b": 2, "c": 1, "d": 1})


def test_a_tie_leaves_the_leader_as_it_was():
    ballot = Ballot(5)
    assert ballot.leader is None
    assert [ballot.cast(0, "a"), ballot.cast(1, "b"), ballot.leader] == [True, True, "a"]


def test_a_leader_that_is_overtaken_keeps_its_votes_and_can_lead_again():
    ballot = Ballot(9)
    leaders = [
        ballot.cast(voter, choice) and ballot.leader for voter, choice in enumerate("aabbbaa")
    ]
    assert ("".join(leaders), ballot.votes, ballot.counts()) == ("aaaabba", 4, {"a": 4, "b": 3})


def test_a_new_life_has_no_epoch_digest_or_demand_circuit():
    epoch, digest, circuits = round_robin_only(FABRIC, 1)
    assert (epoch, digest, destinations_in(circuits[3])) == (None, "", [0, 2, -1, -1, -1])
