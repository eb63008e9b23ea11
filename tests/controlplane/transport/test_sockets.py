"""Fibres and commands on real Unix sockets."""

import tempfile
from pathlib import Path

import pytest
import zmq

from controlplane.model.config import Config
from controlplane.model.fabric import Fabric
from controlplane.transport.network import LocalNetwork
from controlplane.transport.sockets import Sockets, strict_fibres

WAIT_MS = 30_000


@pytest.fixture
def open_life(monkeypatch):
    monkeypatch.setattr("controlplane.transport.sockets._set_scheduling", lambda name: None)
    monkeypatch.setattr("controlplane.transport.sockets.SEE_OFF_S", 0)
    lives = []
    with tempfile.TemporaryDirectory() as folder:

        def open_life(name):
            config = Config(fabric=Fabric(2, 1))
            lives.append(Sockets(LocalNetwork(Path(folder)), config, name, strict_fibres))
            assert lives[-1].fibres.connected(WAIT_MS)
            return lives[-1]

        yield open_life
        for life in lives:
            life.close()


def test_a_switch_sends_only_to_a_tors_newest_life(open_life):
    switch, old, new = (open_life(name).fibres for name in ("switch-0", "tor-0", "tor-0"))
    for life in (new, old):
        assert life.send(0, b"up")
        while not switch.read():
            assert switch.sockets[0].poll(WAIT_MS)
    assert switch.send(0, b"down")
    ready = zmq.zmq_poll([(life.sockets[0], zmq.POLLIN) for life in (old, new)], WAIT_MS)
    assert ready
    assert (old.read(), new.read()) == ([], [(0, b"down")])


def test_no_receive_waits_for_a_message_that_has_vanished(open_life, monkeypatch):
    switch, tor = open_life("switch-0"), open_life("tor-0")
    for socket in (*tor.fibres.sockets, *switch.fibres.sockets, tor.commands):
        assert socket.get(zmq.RCVTIMEO) == 0
    polls = [[], [(tor.fibres.sockets[0], zmq.POLLIN)]]
    monkeypatch.setattr(zmq, "zmq_poll", lambda *_: polls.pop())
    assert tor.fibres.read() == []
