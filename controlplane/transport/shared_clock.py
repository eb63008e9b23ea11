"""The elastic clock's shared memory, made before the supervisor forks its agents.

The supervisor sets the time and wakes the agents that are due. Each takes its turn and says when
it next wakes, and the last to finish tells the supervisor. No lock is held, so any agent may be
killed or stopped at any point. Agents are numbered ToRs first.
"""

import mmap
import os
from contextlib import suppress

from controlplane.model.fabric import Fabric
from controlplane.model.names import index_of, is_tor

# An agent's state. The supervisor sets it, except that an agent says when it has ended.
DOWN, UP, PAUSED, ENDED = range(4)
# Its activity, which is IDLE unless the clock waits for it.
IDLE, DUE, RECEIVING, COMPUTING = range(4)


def _shared_bytes(count: int) -> "memoryview[int]":
    return memoryview(mmap.mmap(-1, count))


def _pipe() -> tuple[int, int]:
    ends = os.pipe()
    for end in ends:
        os.set_blocking(end, False)
    return ends


def drain(descriptor: int) -> None:
    with suppress(BlockingIOError):
        os.read(descriptor, 1 << 16)


class SharedClock:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        agents, links = fabric.tors + fabric.switches, 2 * fabric.tors * fabric.switches
        self.time_ns = _shared_bytes(8).cast("q")  # the one entry is the cluster's time
        self.state = _shared_bytes(agents)
        self.activity = _shared_bytes(agents)
        self.life = _shared_bytes(8 * agents).cast("q")  # counts each name's processes
        self.wake_ns = _shared_bytes(8 * agents).cast("q")
        self.listening = _shared_bytes(agents)  # whether a message wakes it before then
        self.mail = _shared_bytes(agents)  # whether it was sent something at this instant
        # Messages on each link, by receiver and then sender: so far, and before this instant.
        self.sent = _shared_bytes(8 * links).cast("q")
        self.due = _shared_bytes(8 * links).cast("q")
        self.alarms = [_pipe() for _ in range(agents)]
        self.tokens = _pipe()  # one fewer than there are agents at work: a countdown with no lock
        self.all_done = _pipe()

    def number_of(self, name: str) -> int:
        return index_of(name) + (0 if is_tor(name) else self._fabric.tors)

    def first_link_to(self, number: int) -> int:
        tors, switches = self._fabric.tors, self._fabric.switches
        return min(number, tors) * switches + max(number - tors, 0) * tors

    def descriptors_of(self, name: str) -> list[int]:
        """Those that an agent keeps open. Holding both ends, it never meets a broken pipe."""
        return [*self.alarms[self.number_of(name)], *self.tokens, *self.all_done]

    def finish(self, number: int) -> None:
        self.activity[number] = IDLE
        try:
            os.read(self.tokens[0], 1)
        except BlockingIOError:
            os.write(self.all_done[1], b".")
