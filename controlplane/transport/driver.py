"""Feeds a runner from its sockets and the clock, and sends what it says."""

import asyncio
import select
import time
from collections.abc import Callable
from functools import partial

import msgspec
import zmq

from controlplane.model.clock import NEVER
from controlplane.model.names import is_tor
from controlplane.protocol.commands import AnyAnswer, AnyCommand, Reply, Request
from controlplane.runtime.runner import Runner
from controlplane.transport.loop import LendingLoop
from controlplane.transport.sockets import BATCH, Sockets, readable
from controlplane.transport.worker import Worker

QUIT_PATIENCE_NS = 500_000_000
_LONGEST_WAIT_MS = 3_600_000  # poll takes 32 bits

_decode_request = msgspec.msgpack.Decoder(Request).decode


def _poller(descriptors: list[int]) -> Callable[[int], list[tuple[int, int]]]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return poller.poll


class Driver:
    def __init__(self, runner: Runner, sockets: Sockets, origin_monotonic_ns: int) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, LendingLoop)
        self._loop = loop
        self._runner = runner
        self._sockets = sockets
        self._fibres = sockets.fibres
        self._origin_ns = origin_monotonic_ns
        self._ended: asyncio.Future[None] = loop.create_future()
        wake = partial(loop.call_soon_threadsafe, self._turn)
        self._worker = Worker(runner.agent.config, wake) if is_tor(runner.name) else None
        # What to wait on, and until when. Plain sockets are several times faster than zmq.asyncio.
        self._deaf = self._poll = _poller([loop.fileno()])
        self._listening = _poller([loop.fileno(), *(s.fileno() for s in self._fibres.sockets)])
        self._wake_ns = NEVER

    def now(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    async def run(self) -> None:
        """Until the run ends."""
        loop = self._loop
        loop.set_exception_handler(
            lambda _, context: self._fail(context.get("exception") or OSError(context["message"]))
        )
        loop.add_reader(self._sockets.commands.fileno(), self._on_command)
        self._on_command()
        loop.lend(self._take_turns)
        try:
            await self._ended
        finally:
            loop.lend(None)
            loop.remove_reader(self._sockets.commands.fileno())
        self._runner.sign_off(self.now())

    def command(self, command: AnyCommand) -> AnyAnswer:
        answer = self._runner.command(command, self.now())
        self._turn()
        return answer

    def quit(self) -> None:
        """End this agent's part in the run."""
        self._runner.quit(self.now(), QUIT_PATIENCE_NS)
        self._turn()

    def _take_turns(self, timeout_s: float | None) -> None:
        """Until the event loop has something to do."""
        now, loop_ready = self.now(), (self._loop.fileno(), select.POLLIN)
        until_ns = NEVER if timeout_s is None else now + int(timeout_s * 1e9)
        try:
            while not self._ended.done():
                wait_ns = (self._wake_ns if self._wake_ns < until_ns else until_ns) - now
                wait_ms = 0 if wait_ns <= 0 else (wait_ns + 999_999) // 1_000_000
                ready = self._poll(wait_ms if wait_ms < _LONGEST_WAIT_MS else _LONGEST_WAIT_MS)
                for_loop = loop_ready in ready
                if len(ready) > for_loop:
                    self._turn()
                elif self.now() >= self._wake_ns:
                    self._turn(nothing_came=self._poll is self._listening)
                now = self.now()
                if for_loop or now >= until_ns:
                    return
        except Exception as error:
            self._fail(error)

    def _turn(self, *, nothing_came: bool = False) -> None:
        if self._ended.done():
            return
        runner, fibres, worker = self._runner, self._fibres, self._worker
        if worker and (result := worker.result()):
            job, candidate, began_ns, ended_ns = result
            runner.computed(job, candidate, ended_ns - began_ns, ended_ns - self._origin_ns)
        # First, so that a late agent misses nothing that came.
        messages = fibres.read() if not nothing_came and runner.needs_messages(self.now()) else []
        if messages:
            runner.receive(messages, self.now())
        now = self.now()
        frames = runner.advance(now)
        for frame in frames:
            if not fibres.send(frame.peer, frame.data):
                runner.bounce(frame)
            elif frame.copies > 1:
                fibres.send(frame.peer, frame.data)
        if runner.finished:
            self._ended.set_result(None)
            return
        listening = runner.listening(now)
        # A send can swallow the edge that would have told of a new message.
        unread = len(messages) >= BATCH or (listening and frames and fibres.waiting())
        self._poll = self._listening if listening and not unread else self._deaf
        self._wake_ns = now if unread else runner.wake_ns(now)
        if worker:
            worker.urgent = runner.awaits_result()
            if worker.has_result():  # it came during this turn
                self._wake_ns = now
            if runner.agent.jobs:
                worker.submit(runner.agent.jobs.pop())

    def _on_command(self) -> None:
        router = self._sockets.commands
        if not self._ended.done() and readable(router):
            identity, data, _ = self._sockets.network.take(router)
            try:
                request = _decode_request(data)
            except (ValueError, RecursionError, msgspec.DecodeError):
                self._runner.agent.ledger.dropped["bad_command"] += 1
            else:
                reply = Reply(request.number, self._runner.command(request.command, self.now()))
                # A ROUTER drops what a slow client has no room for, so none can stall an agent.
                router.send_multipart([identity, msgspec.msgpack.encode(reply)], zmq.DONTWAIT)
            self._loop.call_soon(self._on_command)  # one a turn, so that slots come first
        else:
            self._turn()

    def _fail(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
