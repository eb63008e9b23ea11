"""Runs the independent parts of a sweep on the machine's cores, behind a progress bar."""

import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from controlplane.model.errors import InputError, VermilionError
from vermilion.run.machine import cores
from vermilion.text.terminal import progress_bar

Value = TypeVar("Value")


def run_tasks(title: str, tasks: Sequence[Callable[[], Value]], jobs: int | None) -> list[Value]:
    """Each task's result, in the tasks' order however many jobs run them."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    jobs = min(jobs or math.ceil(cores()), len(tasks))
    with progress_bar(title, len(tasks)) as advance:
        if jobs > 1 and not multiprocessing.current_process().daemon:  # which may start no others
            return _in_processes(tasks, jobs, lambda: advance(1))
        return [(task(), advance(1))[0] for task in tasks]


def _in_processes(
    tasks: Sequence[Callable[[], Value]], jobs: int, on_done: Callable[[], object]
) -> list[Value]:
    others = set(multiprocessing.active_children())
    # Not fork: the progress bar and HiGHS both have threads.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            pickled = [cloudpickle.dumps(task) for task in tasks]  # with users' own functions
            with _without_main():
                futures = [pool.submit(_run_pickled, task) for task in pickled]
            for future in as_completed(futures):
                future.result()
                on_done()
        except BrokenExecutor:
            raise VermilionError(
                "A worker process was killed, perhaps for lack of memory; try fewer --jobs."
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
    return [future.result() for future in futures]


@contextmanager
def _without_main() -> Iterator[None]:
    """A worker that starts meanwhile does not run the caller's script again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _run_pickled(task: bytes) -> Any:
    return cloudpickle.loads(task)()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends the workers
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
