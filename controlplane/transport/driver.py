"""What both timings' drivers do: run an agent inside asyncio, and answer its commands."""

import asyncio
import select
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import msgspec
import zmq

from controlplane.protocol.commands import AnyAnswer, AnyCommand, Reply, Request, Stop
from controlplane.runtime.runner import Runner
from controlplane.transport.loop import LendingLoop
from controlplane.transport.sockets import Sockets, readable

QUIT_PATIENCE_NS = 500_000_000

_decode_request = msgspec.msgpack.Decoder(Request).decode


def poller_of(descriptors: list[int]) -> Callable[[int], list[tuple[int, int]]]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return poller.poll


class Driver(ABC):
    def __init__(self, runner: Runner, sockets: Sockets[Any]) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, LendingLoop)
        self._loop = loop
        self._runner = runner
        self._sockets = sockets
        self._ended: asyncio.Future[None] = loop.create_future()

    @abstractmethod
    def now(self) -> int:
        """On the cluster's clock."""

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

    def command(self, command: AnyCommand) -> AnyAnswer:
        answer = self._runner.command(command, self.now())
        self._after_command()
        return answer

    def quit(self) -> None:
        """End this agent's part in the run."""
        self._runner.quit(self.now(), QUIT_PATIENCE_NS)
        self._after_command()

    @abstractmethod
    def _take_turns(self, timeout_s: float | None) -> None:
        """Until the event loop has something to do."""

    @abstractmethod
    def _after_command(self) -> None: ...

    def stop_alone(self) -> None:
        """The supervisor is gone. Every agent finds that at about the same time."""
        self.command(Stop(self.now() // self._runner.agent.clock.period_ns + 1))

    def _on_command(self) -> None:
        router = self._sockets.commands
        if not self._ended.done() and readable(router):
            try:
                identity, data, _ = self._sockets.network.take(router)
                request = _decode_request(data)
            except zmq.Again:  # its sender hung up after the poll
                pass
            except (ValueError, RecursionError, msgspec.DecodeError):
                self._runner.agent.ledger.dropped["bad_command"] += 1
            else:
                reply = Reply(request.number, self._runner.command(request.command, self.now()))
                # A ROUTER drops what a slow client has no room for, so none can stall an agent.
                router.send_multipart([identity, msgspec.msgpack.encode(reply)], zmq.DONTWAIT)
            self._loop.call_soon(self._on_command)  # one a turn, so that slots come first
        else:
            self._after_command()

    def _fail(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
