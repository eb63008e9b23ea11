"""Feeds a host from its sockets and the clock, and sends what it says."""

import asyncio
import signal
import time
from contextlib import suppress
from itertools import islice

import msgspec
import zmq

from controlplane.clock import NEVER
from controlplane.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.computation import Job, Plan
from controlplane.host import Host
from controlplane.live.sockets import Sockets, readable
from controlplane.live.worker import Worker
from controlplane.names import is_tor

BATCH = 2048  # messages read in one go, so that a flood cannot hold up the slots
QUIT_PATIENCE_NS = 500_000_000

_decode_request = msgspec.msgpack.Decoder(Request).decode


class Driver:
    def __init__(self, host: Host, sockets: Sockets, origin_monotonic_ns: int) -> None:
        self._host = host
        self._sockets = sockets
        self._fibres = sockets.fibres
        self._origin_ns = origin_monotonic_ns
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ns = NEVER
        self._worker = None
        if is_tor(host.name):
            self._worker = Worker(host.agent.config, self._from_worker, self._worker_failed)

    def now(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    async def run(self) -> None:
        """Until the run ends. SIGTERM and SIGINT end this agent's part in it."""
        loop = self._loop
        loop.set_exception_handler(
            lambda _, context: self._fail(context.get("exception") or OSError(context["message"]))
        )
        for ending in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(ending, self._quit)
        # Plain sockets behind add_reader are several times faster than zmq.asyncio.
        for number, socket in enumerate(self._fibres.sockets):
            loop.add_reader(socket.fileno(), self._on_fibre, number)
        loop.add_reader(self._sockets.commands.fileno(), self._on_command)
        self._on_command()
        try:
            await self._ended
        finally:
            for socket in (*self._fibres.sockets, self._sockets.commands):
                loop.remove_reader(socket.fileno())
            self._arm(NEVER)
        self._host.sign_off(self.now())

    def command(self, command: AnyCommand) -> AnyAnswer:
        answer = self._host.command(command, self.now())
        self._turn()
        return answer

    def _on_fibre(self, number: int) -> None:
        self._read(number)
        if self._host.has_work(self.now()):
            self._turn()
        else:
            self._arm(self._host.wake_ns())

    def _on_timer(self) -> None:
        self._timer_ns = NEVER
        self._turn()

    def _read(self, number: int) -> int:
        count = 0
        for peer, data in islice(self._fibres.read(number), BATCH):
            self._host.receive(peer, data, self.now())
            count += 1
        if count == BATCH:
            self._loop.call_soon(self._on_fibre, number)
        return count

    def _read_all(self) -> int:
        return sum([self._read(number) for number in range(len(self._fibres.sockets))])

    def _turn(self) -> None:
        if self._ended.done():
            return
        host = self._host
        self._read_all()  # first, so that a late agent does not miss what came in time
        frames = host.advance(self.now())
        for frame in frames:
            if not self._fibres.send(frame.peer, frame.data):
                host.bounce(frame)
            elif frame.copies > 1:
                self._fibres.send(frame.peer, frame.data)
        while self._worker and host.agent.jobs:
            self._worker.submit(host.agent.jobs.pop())
        if host.finished:
            self._ended.set_result(None)
        elif frames and self._read_all():  # a send can swallow the descriptor's edge
            self._loop.call_soon(self._turn)
        else:
            self._arm(host.wake_ns())

    def _arm(self, wake_ns: int) -> None:
        if wake_ns != self._timer_ns:
            if self._timer:
                self._timer.cancel()
            self._timer_ns = wake_ns
            if wake_ns != NEVER:
                self._timer = self._loop.call_at((self._origin_ns + wake_ns) / 1e9, self._on_timer)

    def _on_command(self) -> None:
        router = self._sockets.commands
        if not self._ended.done() and readable(router):
            identity, data, _ = self._sockets.network.take(router)
            try:
                request = _decode_request(data)
            except (ValueError, RecursionError, msgspec.DecodeError):
                self._host.agent.books.dropped["bad_command"] += 1
            else:
                reply = Reply(request.number, self._host.command(request.command, self.now()))
                # A ROUTER drops what a slow client has no room for, so none can stall an agent.
                router.send_multipart([identity, msgspec.msgpack.encode(reply)], zmq.DONTWAIT)
            self._loop.call_soon(self._on_command)  # one a turn, so that slots come first
        else:
            self._turn()

    def _from_worker(self, job: Job, plan: Plan, took_ns: int) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._on_computed, job, plan, took_ns)

    def _worker_failed(self, error: Exception) -> None:
        self._loop.call_soon_threadsafe(self._fail, error)

    def _on_computed(self, job: Job, plan: Plan, took_ns: int) -> None:
        self._host.computed(job, plan, took_ns, self.now())
        self._turn()

    def _quit(self) -> None:
        self._host.quit(self.now(), QUIT_PATIENCE_NS)
        self._turn()

    def _fail(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
