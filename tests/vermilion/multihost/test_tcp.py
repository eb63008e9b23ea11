"""Who gets through to whom, on loopback."""

import threading

import psutil
import pytest
import zmq

from controlplane.model.config import Config
from controlplane.model.errors import VermilionError
from controlplane.model.fabric import Fabric
from controlplane.transport.keys import Keyring, create_keys
from controlplane.transport.sockets import Sockets, strict_fibres
from controlplane.transport.tcp import TcpNetwork, port_number

NAMES = ["tor-0", "tor-1", "switch-0", "switch-1"]
WAIT_MS = 30_000
HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def ring(tmp_path):
    for folder in ("ours", "theirs"):
        create_keys(tmp_path / folder, NAMES)
    return lambda name, folder="ours": Keyring(tmp_path / folder, name)


@pytest.fixture
def network(base_port):
    return lambda keys: TcpNetwork(["127.0.0.2", "127.0.0.1"], "127.0.0.1", base_port, keys)


def listen(context, network, port):
    router = context.socket(zmq.ROUTER)
    network.listen(router, port)
    return router


def dial(network, dealer, port):
    network.dial(dealer, port)
    network.connect(dealer, "127.0.0.1", port)  # a fibre goes only where it is told to


def admits(router, connect):
    monitor = router.get_monitor_socket(HANDSHAKES)
    connect()
    assert monitor.poll(WAIT_MS)
    event = int.from_bytes(monitor.recv_multipart()[0][:2], "little")
    router.disable_monitor()
    return event == zmq.EVENT_HANDSHAKE_SUCCEEDED


@pytest.mark.parametrize(
    ("name", "port", "allowed"),
    [
        ("tor-1", "fabric-0", True),
        ("tor-1", "rendezvous-0", True),
        ("operator", "switch-0", True),
        ("tor-1", "switch-0", False),
        ("switch-1", "switch-0", False),
        ("switch-1", "fabric-0", False),
        ("operator", "fabric-0", False),
    ],
)
def test_a_key_opens_only_its_own_ports(context, ring, network, name, port, allowed):
    router = listen(context, network(ring("switch-0")), port)
    dealer = context.socket(zmq.DEALER)
    assert admits(router, lambda: dial(network(ring(name)), dealer, port)) == allowed


@pytest.mark.parametrize(("name", "port"), [("tor-1", "fabric-0"), ("operator", "switch-0")])
def test_knowing_the_public_keys_is_not_enough(context, ring, network, name, port):
    router = listen(context, network(ring("switch-0")), port)
    unlisted, theirs = ring(name), ring(name, "theirs")
    unlisted.public, unlisted.secret = theirs.public, theirs.secret
    dealer = context.socket(zmq.DEALER)
    assert not admits(router, lambda: dial(network(unlisted), dealer, port))


def test_a_peer_without_a_key_is_refused(context, ring, network, base_port):
    router = listen(context, network(ring("switch-0")), "switch-0")
    dealer = context.socket(zmq.DEALER)
    endpoint = f"tcp://127.0.0.1:{port_number(base_port, 'switch-0')}"
    assert not admits(router, lambda: dealer.connect(endpoint))


def test_a_dialer_refuses_a_listener_with_the_wrong_key(context, ring, network):
    dealer = context.socket(zmq.DEALER)
    router = listen(context, network(ring("switch-1")), "rendezvous-0")
    assert not admits(router, lambda: network(ring("tor-0")).dial(dealer, "rendezvous-0"))


def test_a_tor_is_known_by_its_key_and_nothing_queues_for_an_empty_host(context, ring, network):
    switch = network(ring("switch-0"))
    router = listen(context, switch, "rendezvous-0")
    dealer = context.socket(zmq.DEALER)
    dealer.set(zmq.ROUTING_ID, b"0.claim")
    dealer.set(zmq.SNDTIMEO, WAIT_MS)
    network(ring("tor-1")).dial(dealer, "rendezvous-0")
    for number in range(4):
        dealer.send(b"%d" % number)
        assert router.poll(WAIT_MS)
        assert switch.take(router) == (b"0.claim", b"%d" % number, 1)


def test_only_the_given_address_is_listened_on(context, ring, network, base_port):
    router = listen(context, network(ring("tor-1")), "tor-1")
    connections = psutil.Process().net_connections("tcp")
    assert [c.laddr for c in connections if c.status == "LISTEN"] == [("127.0.0.1", base_port + 4)]
    other = zmq.Context()
    with pytest.raises(VermilionError, match="choose another `port`"):
        listen(other, network(ring("tor-1")), "tor-1")
    other.destroy()
    router.close()


def test_a_slow_tor_still_reads_the_last_word_of_a_switch_that_leaves(ring, network, monkeypatch):
    monkeypatch.setattr("controlplane.transport.sockets.SEE_OFF_S", 60)
    monkeypatch.setattr("controlplane.transport.sockets._set_scheduling", lambda name: None)
    config = Config(fabric=Fabric(2, 1))
    switch, tor = (
        Sockets(network(ring(name)), config, name, strict_fibres) for name in ("switch-0", "tor-0")
    )
    tor.network.connect(tor.fibres.sockets[0], "127.0.0.1", "fabric-0")
    assert tor.fibres.connected(WAIT_MS)
    assert switch.fibres.sockets[0].poll(WAIT_MS)
    switch.fibres.read()
    assert switch.fibres.send(0, b"last word")
    leaving = threading.Thread(target=switch.close)
    leaving.start()
    leaving.join(0.3)
    assert tor.fibres.sockets[0].poll(WAIT_MS)
    assert tor.fibres.read() == [(0, b"last word")]
    tor.close()
    leaving.join()
