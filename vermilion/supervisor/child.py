"""The life of one forked agent process."""

import asyncio
import ctypes
import os
import signal
import sys
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from controlplane.protocol.commands import Stop
from controlplane.runtime.runner import Runner
from controlplane.transport.driver import Driver
from controlplane.transport.loop import run_loop
from controlplane.transport.network import LocalNetwork
from controlplane.transport.sockets import Sockets
from vermilion.run.folder import Run
from vermilion.run.plan import RunPlan, kind_of
from vermilion.supervisor.notes import Failed, Order, Origin, Ready, hear, tell

CONNECT_MS = 30_000
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15


def run_child(name: str, plan: RunPlan, run: Run, lifeline: Connection, first: bool) -> NoReturn:
    status = 1
    try:
        _leave_parent(name, lifeline.fileno())
        run_loop(_serve(name, plan, run, lifeline, first))
        status = 0
    except BaseException as error:
        tell(lifeline, Failed(str(error) or type(error).__name__))
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(status)


def _leave_parent(name: str, keep: int) -> None:
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    # A sibling's lifeline held open here would hide the supervisor's death from that sibling.
    os.closerange(3, keep)
    os.closerange(keep + 1, os.sysconf("SC_OPEN_MAX"))
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_NAME, name.encode(), 0, 0, 0)
        # If the supervisor dies, even a paused agent wakes, finds its lifeline cut, and stops.
        libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGCONT), 0, 0, 0)
    sys.setswitchinterval(0.001)  # an interpreted scheduler holds the GIL


async def _serve(name: str, plan: RunPlan, run: Run, lifeline: Connection, first: bool) -> None:
    config = plan.config
    assert run.info.sockets is not None
    if first:
        run.log_path(name).touch()  # the log itself never raises, so learn now if it cannot be made
    sockets = Sockets(LocalNetwork(Path(run.info.sockets)), config, name)
    offers = plan.offers_to(name)
    if first and not sockets.fibres.connected(CONNECT_MS):
        raise TimeoutError("it could not reach every switch")
    tell(lifeline, Ready())
    if not isinstance(origin := hear(lifeline), Origin):
        return
    run.info.origin_unix_ns = origin.unix_ns
    now = time.monotonic_ns() - origin.monotonic_ns
    log = run.open_log(name, os.getpid())
    # However late a first life hears of the origin, nothing before it can have spoken.
    runner = Runner(
        kind_of(name),
        config,
        name,
        log,
        min(now, -1) if first else now,
        plan.faults,
        time.process_time,
    )
    for offer in offers:
        runner.command(offer, now)
    driver = Driver(runner, sockets, origin.monotonic_ns)

    def on_lifeline() -> None:
        if isinstance(note := hear(lifeline), Order):
            driver.command(note.command)
        else:
            asyncio.get_running_loop().remove_reader(lifeline.fileno())
            driver.command(Stop(driver.now() // config.wall_period_ns + 1))

    asyncio.get_running_loop().add_reader(lifeline.fileno(), on_lifeline)
    for ending in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(ending, driver.quit)
    await driver.run()
    sockets.close()
