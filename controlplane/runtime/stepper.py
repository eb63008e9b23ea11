# cython: binding=False, annotation_typing=False, infer_types=True
"""One agent on a clock that waits for it. The simulator and the elastic driver both run this.

What an agent does at an instant then depends only on the messages that have arrived by then, and
on their order. So a live run and a simulated one come out the same.
"""

from collections.abc import Callable, Sequence

from controlplane.protocol.computation import Candidate, Job
from controlplane.runtime.runner import Runner
from controlplane.runtime.wire import Frame, Mail

Compute = Callable[[Job], tuple[Candidate | str, int]]  # and the real time that it took, or 0


class Stepper:
    def __init__(self, runner: Runner, compute: Compute) -> None:
        self.runner = runner
        self._compute = compute
        self._delay_ns = runner.agent.config.compute_delay_ns
        self._result: tuple[Job, Candidate | str, int] | None = None
        self._done_ns = 0

    def turn(self, messages: Sequence[Mail], now: int) -> list[Frame]:
        """`messages` are in order of arrival, then of peer, then of sending."""
        runner = self.runner
        if self._result is not None and self._done_ns <= now:
            job, candidate, took_ns = self._result
            runner.computed(job, candidate, took_ns, self._done_ns)
            self._result = None
        if messages:
            runner.receive(messages, now)
        frames = runner.advance(now)
        if runner.agent.jobs:
            job = runner.agent.jobs.pop()
            candidate, took_ns = self._compute(job)
            self._result = job, candidate, took_ns + self._delay_ns
            self._done_ns = now + self._delay_ns
        return frames

    def wake_ns(self, now: int) -> int:
        wake_ns = self.runner.wake_ns(now)
        if self._result is not None and self.runner.awaits_result():
            wake_ns = min(wake_ns, self._done_ns)
        return max(wake_ns, now)
