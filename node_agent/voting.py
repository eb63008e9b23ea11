# cython: binding=False, annotation_typing=False, infer_types=True
"""Which epochs a ToR computes, and the votes that come of them."""

from bisect import bisect_left

from xxhash import xxh32_intdigest

from controlplane.model.clock import SlotClock
from controlplane.model.config import Config
from controlplane.protocol.computation import Candidate, Job
from controlplane.protocol.messages import Vote

CARRIERS = 8  # voters who send the matchings too; even at 20% loss, one all but always gets through


class Pacer:
    """Keeps slow ToRs on the same epochs without a word between them.

    All know the fabric time that a computation takes, and so the least stride. One that is slow on
    its own clock too doubles that until it is enough. Those strides divide each other, so ToRs of
    different speeds still meet on the slower one's epochs.
    """

    def __init__(self, config: Config) -> None:
        self._compute_ns = config.compute_ns
        self._least_stride = self.stride = config.stride
        self._stride_ns = config.stride * config.wall_period_ns
        self._took_ns = 0  # the last computation
        self._busy = False
        self.ready_ns = 0  # in fabric time, when the latest result is; 0 if computing takes none
        self._fabric = config.fabric
        self.vote_slot = self._fabric.vote_slot(0)  # that carries the votes for that result

    def begin(self, epoch: int, clock: SlotClock, now: int) -> bool:
        fabric_ns = clock.fabric_time(now) if self._compute_ns else 0
        if self._busy or epoch % self.stride or fabric_ns < self.ready_ns:
            return False
        self._busy = True
        if self._compute_ns:
            self.ready_ns = fabric_ns + self._compute_ns
            self.vote_slot = self._fabric.vote_slot(self.ready_ns)
        return True

    def end(self, took_ns: int) -> None:
        self._busy = False
        # The faster of the last two, so that one hiccup costs no further epochs.
        strides, self._took_ns = min(took_ns, self._took_ns) // self._stride_ns, took_ns
        self.stride = self._least_stride << strides.bit_length() if strides else self._least_stride


def votes_for(job: Job, candidate: Candidate, tor: int, in_need: bool) -> list[Vote]:
    """One for each switch. ToRs with the same rows pick the same carriers, in turn.

    `in_need` adds others at random, since those whose turn it is may all be slow or outvoted.
    """
    epoch, dead_tors = job.epoch, candidate.dead_tors
    rows = len(job.by_tor) - len(dead_tors)
    rank = tor - bisect_left(dead_tors, tor) if dead_tors else tor
    carries = (rank + epoch) % (rows // CARRIERS or 1) == 0
    if in_need and not carries:
        carries = xxh32_intdigest(b"%d %d" % (epoch, tor)) % rows < 2 * CARRIERS
    digest, matchings, checksums = candidate.digest, candidate.matchings, candidate.checksums
    return [
        Vote(epoch, digest, checksums[switch], matchings[switch] if carries else None)
        for switch in range(len(checksums))
    ]
