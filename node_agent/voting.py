"""Which epochs a ToR computes, and the votes that come of them."""

from bisect import bisect_left
from collections import deque

from controlplane.protocol.computation import Candidate, Job
from controlplane.protocol.messages import Vote

CARRIERS = 8  # voters who send the matchings too; even at 20% loss, one all but always gets through


class Pacer:
    """Keeps slow ToRs on the same epochs without a word between them.

    Each computes only multiples of a power of two that exceeds its own computing time. Powers of
    two divide each other, so ToRs of different speeds still meet on the slower one's epochs.
    """

    def __init__(self, period_ns: int) -> None:
        self._period_ns = period_ns
        self._took_ns = deque([0, 0], maxlen=2)
        self._busy = False
        self.stride = 1

    def begin(self, epoch: int) -> bool:
        if self._busy or epoch % self.stride:
            return False
        self._busy = True
        return True

    def end(self, took_ns: int) -> None:
        self._busy = False
        self._took_ns.append(took_ns)
        # The faster of the last two, so that one hiccup costs no further epochs.
        self.stride = 1 << (min(self._took_ns) // self._period_ns).bit_length()


def votes_for(job: Job, candidate: Candidate, tor: int) -> list[Vote]:
    """One for each switch. ToRs with the same rows pick the same carriers, in turn."""
    rank = tor - bisect_left(candidate.dead_tors, tor)
    carries = (rank + job.epoch) % (len(job.rows) // CARRIERS or 1) == 0
    return [
        Vote(job.epoch, candidate.digest, checksum, matchings if carries else None)
        for matchings, checksum in zip(candidate.matchings, candidate.checksums, strict=True)
    ]
