"""A client's channel, when agents are frozen or something else answers."""

import tempfile
from pathlib import Path

import zmq

from controlplane.protocol.commands import GetStatus
from controlplane.transport.network import LocalNetwork
from vermilion.client.channel import CommandChannel


def test_asking_silent_agents_over_and_over_never_runs_out_of_sockets():
    commands = {f"tor-{tor}": GetStatus() for tor in range(64)}
    with tempfile.TemporaryDirectory() as folder:
        channel = CommandChannel(LocalNetwork(Path(folder)), len(commands))
        try:
            assert [channel.ask(commands, 0) for _ in range(30)] == [{}] * 30
        finally:
            channel.close()


def test_an_answer_that_vanishes_after_the_poll_is_not_waited_for(monkeypatch):
    poll, lies = zmq.Poller.poll, [True]

    def poll_wrongly(poller, timeout_ms):
        if poller.sockets[0][1] == zmq.POLLIN and lies and lies.pop():
            return list(poller.sockets)
        return poll(poller, timeout_ms)

    monkeypatch.setattr(zmq.Poller, "poll", poll_wrongly)
    with tempfile.TemporaryDirectory() as folder:
        channel = CommandChannel(LocalNetwork(Path(folder)), 1)
        channel._socket_to("tor-0").set(zmq.RCVTIMEO, 2000)  # a failure, in place of a hang
        flags = []
        receive = zmq.Socket.recv
        monkeypatch.setattr(zmq.Socket, "recv", lambda s, f=0: flags.append(f) or receive(s, f))
        try:
            assert channel.ask({"tor-0": GetStatus()}, 0.01) == {}
        finally:
            channel.close()
    assert flags == [zmq.DONTWAIT]
