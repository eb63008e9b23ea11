"""Computes schedules on a thread of their own. The scheduler frees the GIL, so slots keep time."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from controlplane.model.config import Config
from controlplane.protocol.computation import Candidate, Job, try_compute

Result = tuple[Job, Candidate | str, int, int]  # and the monotonic times of its start and end


class Worker:
    def __init__(self, config: Config, scheduler: Any, wake: Callable[[], object]) -> None:
        self._config = config
        self._scheduler = scheduler
        self._wake = wake
        self.urgent = False  # whether a result should wake the agent, or wait until it wakes
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._results: deque[Result | Exception] = deque()
        self.submit = self._jobs.put
        # A daemon, unlike an executor's threads, so that a slow computation cannot hold up exit.
        threading.Thread(target=self._run, daemon=True).start()

    def has_result(self) -> bool:
        return bool(self._results)

    def result(self) -> Result | None:
        result = self._results.popleft() if self._results else None
        if isinstance(result, Exception):
            raise result
        return result

    def _run(self) -> None:
        try:
            while True:
                job = self._jobs.get()
                began_ns = time.monotonic_ns()
                candidate = try_compute(job.rows, self._config, self._scheduler)
                if delay_ns := self._config.compute_delay_ns:
                    time.sleep(delay_ns / 1e9)
                self._results.append((job, candidate, began_ns, time.monotonic_ns()))
                if self.urgent:
                    self._wake()
        except Exception as error:
            self._results.append(error)
