from itertools import product

import pytest

from controlplane.protocol.majority import Ballot, Outcome


@pytest.mark.parametrize("voters", range(1, 7))
def test_every_way_to_vote(voters):
    for choices in product(["a", "b", "c", None], repeat=voters):
        ballot = Ballot(voters)
        for voter, choice in enumerate(choices):
            if choice:
                ballot.cast(voter, choice)
        most = max(map(choices.count, "abc"))
        if 2 * most > voters:
            assert (ballot.outcome, choices.count(ballot.leader)) == (Outcome.WON, most)
        elif 2 * (most + choices.count(None)) > voters:
            assert ballot.outcome is Outcome.PENDING
        else:
            assert ballot.outcome is Outcome.LOST


def test_a_voter_counts_once():
    ballot = Ballot(3)
    assert [ballot.cast(0, "a"), ballot.cast(0, "a"), ballot.cast(0, "b")] == [True, False, False]
    assert (ballot.votes, ballot.outcome) == (1, Outcome.PENDING)
