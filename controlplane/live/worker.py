"""Computes schedules on a thread of their own. The kernel releases the GIL, so slots keep time."""

import queue
import threading
import time
from collections.abc import Callable

from controlplane.computation import Job, Plan, compute
from controlplane.config import Config


class Worker:
    def __init__(
        self,
        config: Config,
        done: Callable[[Job, Plan, int], object],
        failed: Callable[[Exception], object],
    ) -> None:
        """Both callbacks run on the worker's thread."""
        self._config = config
        self._done = done
        self._failed = failed
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self.submit = self._jobs.put
        # A daemon, unlike an executor's threads, so that a slow computation cannot hold up exit.
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        try:
            while True:
                job = self._jobs.get()
                began_ns = time.monotonic_ns()
                plan = compute(job.rows, self._config)
                if delay_ns := self._config.compute_delay_ns:
                    time.sleep(delay_ns / 1e9)
                self._done(job, plan, time.monotonic_ns() - began_ns)
        except Exception as error:
            self._failed(error)
