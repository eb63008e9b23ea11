# cython: binding=False, annotation_typing=False, infer_types=True
"""The majority rule for one epoch."""

from enum import Enum

Choice = tuple[str, bytes]  # a schedule's digest, and the checksum of one switch's matchings


class Outcome(Enum):
    WON = "won"
    LOST = "lost"
    PENDING = "pending"


def quorum(voters: int) -> int:
    """Any two sets this large share a voter, who votes once: so at most one choice can win.

    `voters` counts every configured ToR, dead or alive, since switches may disagree on who is dead.
    """
    return voters // 2 + 1


def could_win(rows: int, voters: int) -> bool:
    """Each voter holds its own row, so a view that a majority shares has that many rows.

    Poorer views can still agree on a digest, by all leaving the fabric idle. They get no vote.
    """
    return rows >= quorum(voters)


class Ballot:
    def __init__(self, voters: int) -> None:
        self._quorum = quorum(voters)
        self._voted = bytearray(voters)
        self._counts: dict[Choice, int] = {}  # the leader's is as it was when it took the lead
        self.leader: Choice | None = None
        self.votes = 0  # for the leading choice

    def cast(self, voter: int, choice: Choice) -> bool:
        """Count a voter's first vote, and refuse any other."""
        if self._voted[voter]:
            return False
        self._voted[voter] = True
        if choice == self.leader:
            self.votes += 1
            return True
        self._counts[choice] = count = self._counts.get(choice, 0) + 1
        if count > self.votes:
            self._counts = self.counts()
            self.leader, self.votes = choice, count
        return True

    def counts(self) -> dict[Choice, int]:
        return self._counts if self.leader is None else self._counts | {self.leader: self.votes}

    def won(self) -> bool:
        return self.votes >= self._quorum

    @property
    def outcome(self) -> Outcome:
        if self.won():
            return Outcome.WON
        undecided = self._voted.count(0)
        return Outcome.LOST if self.votes + undecided < self._quorum else Outcome.PENDING
