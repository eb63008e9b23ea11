"""Feeds a host from its sockets and the clock, and sends what it says."""

import asyncio
import signal
import time
from functools import partial

import msgspec
import zmq

from controlplane.clock import NEVER
from controlplane.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.host import Host
from controlplane.live.doorbell import Doorbell
from controlplane.live.sockets import BATCH, Sockets, readable
from controlplane.live.worker import Worker
from controlplane.names import is_tor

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
        wake = partial(self._loop.call_soon_threadsafe, self._turn)
        self._worker = Worker(host.agent.config, wake) if is_tor(host.name) else None
        self._doorbell = Doorbell(socket.fileno() for socket in self._fibres.sockets)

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
        loop.add_reader(self._doorbell.fileno(), self._turn)
        loop.add_reader(self._sockets.commands.fileno(), self._on_command)
        self._on_command()
        try:
            await self._ended
        finally:
            loop.remove_reader(self._sockets.commands.fileno())
            loop.remove_reader(self._doorbell.fileno())
            self._doorbell.close()
            self._arm(NEVER)
        self._host.sign_off(self.now())

    def command(self, command: AnyCommand) -> AnyAnswer:
        answer = self._host.command(command, self.now())
        self._turn()
        return answer

    def _on_timer(self) -> None:
        self._timer, self._timer_ns = None, NEVER
        self._turn()

    def _turn(self) -> None:
        if self._ended.done():
            return
        host, fibres = self._host, self._fibres
        if self._worker and (result := self._worker.result()):
            job, plan, began_ns, ended_ns = result
            host.computed(job, plan, ended_ns - began_ns, ended_ns - self._origin_ns)
        # First, so that a late agent misses nothing that came.
        messages = fibres.read() if host.needs_messages(self.now()) else []
        now = self.now()
        if messages:
            host.receive(messages, now)
            now = self.now()
        frames = host.advance(now)
        for frame in frames:
            if not fibres.send(frame.peer, frame.data):
                host.bounce(frame)
            elif frame.copies > 1:
                fibres.send(frame.peer, frame.data)
        if host.finished:
            self._ended.set_result(None)
            return
        listening = host.listening(now)
        if listening == self._doorbell.muted:
            self._doorbell.toggle()
        # A send can swallow the edge that would have told of a new message.
        if len(messages) >= BATCH or (listening and frames and fibres.waiting()):
            self._loop.call_soon(self._turn)
        self._arm(host.wake_ns(now))
        if worker := self._worker:
            worker.urgent = host.awaits_result()
            if worker.has_result():  # it came during this turn
                self._loop.call_soon(self._turn)
            if host.agent.jobs:
                worker.submit(host.agent.jobs.pop())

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

    def _quit(self) -> None:
        self._host.quit(self.now(), QUIT_PATIENCE_NS)
        self._turn()

    def _fail(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
