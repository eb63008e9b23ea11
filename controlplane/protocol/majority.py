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
        self._voters = voters
        self._quorum = quorum(voters)
        self._voted: set[int] = set()
        self.counts: dict[Choice, int] = {}
        self.leader: Choice | None = None
        self.votes = 0  # for the leading choice

    def cast(self, voter: int, choice: Choice) -> bool:
        """Count a voter's first vote, and refuse any other."""
        if voter in self._voted:
            return False
        self._voted.add(voter)
        self.counts[choice] = count = self.counts.get(choice, 0) + 1
        if count > self.votes:
            self.leader, self.votes = choice, count
        return True

    @property
    def won(self) -> bool:
        return self.votes >= self._quorum

    @property
    def outcome(self) -> Outcome:
        if self.won:
            return Outcome.WON
        undecided = self._voters - len(self._voted)
        return Outcome.LOST if self.votes + undecided < self._quorum else Outcome.PENDING
