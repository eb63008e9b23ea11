# cython: binding=False, annotation_typing=False, infer_types=True
"""A switch's count of the votes, and the newest epoch that they let it run."""

from collections import Counter

from controlplane.model.fabric import Fabric
from controlplane.protocol.events import UpdateSkipped
from controlplane.protocol.majority import Ballot, Outcome
from controlplane.protocol.messages import Vote, checksum_of
from switch_agent.matchings import Circuits, LocalSchedule, unpack

OPEN_BALLOTS = 8


class Ballots:
    def __init__(self, fabric: Fabric, switch: int) -> None:
        self._fabric = fabric
        self._switch = switch
        self._ballots: dict[int, Ballot] = {}
        self._matchings: dict[int, dict[bytes, bytes]] = {}  # by epoch, then checksum
        self._unpacked: tuple[bytes, Circuits | None] = (b"", None)
        self._newest = -1  # only later epochs can commit, so a switch never goes back
        self._committed: LocalSchedule | None = None

    def count(self, voter: int, vote: Vote) -> str | None:
        """Returns why the vote was refused, if it was."""
        epoch, checksum, matchings = vote.epoch, vote.checksum, vote.matchings
        if epoch < self._newest:
            return None
        if matchings is not None and checksum_of(matchings) != checksum:
            return "bad_matchings"
        ballot = self._ballots.get(epoch)
        if ballot is None:
            ballot = self._ballots[epoch] = Ballot(self._fabric.tors)
            self._matchings[epoch] = {}
        if not ballot.cast(voter, (vote.digest, checksum)):
            return "second_vote"
        if matchings is not None:
            self._matchings[epoch][checksum] = matchings
        if len(self._ballots) > OPEN_BALLOTS:
            self._forget_before(sorted(self._ballots)[-OPEN_BALLOTS])
        return None

    def commit(self, epoch: int) -> LocalSchedule | None:
        """The epoch's schedule, the first time that it has both a majority and sound matchings."""
        ballot = self._ballots.get(epoch) if epoch > self._newest else None
        if ballot is None or not ballot.won():
            return None
        assert ballot.leader is not None
        digest, checksum = ballot.leader
        if checksum != self._unpacked[0]:
            if (matchings := self._matchings[epoch].get(checksum)) is None:
                return None
            self._unpacked = checksum, unpack(matchings, self._fabric, self._switch)
        if (circuits := self._unpacked[1]) is None:
            return None
        self._newest, self._committed = epoch, LocalSchedule(epoch, digest, circuits)
        self._forget_before(epoch)
        return self._committed

    def has_news(self) -> bool:
        return self._committed is not None

    def take(self) -> tuple[LocalSchedule, Ballot] | None:
        """What was committed since the last call, with its ballot, which late votes still join."""
        committed, self._committed = self._committed, None
        return None if committed is None else (committed, self._ballots[self._newest])

    def explain(self) -> UpdateSkipped:
        """Why there is nothing to take."""
        epoch = max(self._ballots, default=-1)
        if epoch <= self._newest:
            return UpdateSkipped("no_votes", None, {})
        ballot = self._ballots[epoch]
        reason = {
            Outcome.WON: "no_matchings",
            Outcome.LOST: "split_votes",
            Outcome.PENDING: "too_few_votes",
        }[ballot.outcome]
        leading = Counter(ballot.counts()).most_common(4)
        votes = {digest: count for (digest, _), count in reversed(leading)}
        return UpdateSkipped(reason, epoch, votes)

    def _forget_before(self, epoch: int) -> None:
        for old in [key for key in self._ballots if key < epoch and key != self._newest]:
            del self._ballots[old], self._matchings[old]
