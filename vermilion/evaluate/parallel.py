"""Runs the independent parts of a sweep on the machine's cores, behind a progress bar."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from controlplane.errors import InputError, VermilionError

Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def sweep(title: str, tasks: Sequence[Callable[[], Result]], jobs: int | None) -> list[Result]:
    """Each task's result, in the tasks' order however many jobs run them."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    jobs = min(jobs or usable_cores(), len(tasks))
    with Progress(
        title,
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as progress:
        if jobs <= 1:
            return [task() for task in progress.track(tasks)]
        bar = progress.add_task(title, total=len(tasks))
        return _in_processes(tasks, jobs, lambda: progress.advance(bar))


def _in_processes(
    tasks: Sequence[Callable[[], Result]], jobs: int, on_done: Callable[[], None]
) -> list[Result]:
    others = set(multiprocessing.active_children())
    # Not fork: the progress bar and HiGHS both have threads.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            futures = [pool.submit(task) for task in tasks]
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


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends the workers
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
