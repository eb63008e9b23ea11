"""From the hosts' names to their addresses, and which of them is this machine's."""

import errno
import ipaddress
import socket
from pathlib import Path

from controlplane.model.errors import InputError, VermilionError
from controlplane.model.fabric import Fabric
from controlplane.transport.keys import OPERATOR, Keyring
from controlplane.transport.tcp import PORTS_PER_INDEX, TcpNetwork
from vermilion.run.deployment import Deployment
from vermilion.run.machine import allow_sockets


def open_network(deployment: Deployment, name: str, fabric: Fabric) -> TcpNetwork:
    """For an agent, or for the operator."""
    ports = PORTS_PER_INDEX * max(fabric.tors, fabric.switches)
    if deployment.port + ports > 65536:
        raise InputError(
            f"This fabric needs {ports} ports, which do not fit from {deployment.port} up."
        )
    keys = Keyring(Path(deployment.keys), name)
    addresses = resolve(deployment.hosts)
    dialed = fabric.tors + fabric.switches if name == OPERATOR else 2 * fabric.switches
    allow_sockets(fabric.tors + dialed * (len(addresses) + 1))
    own = None if name == OPERATOR else _own_address(addresses, deployment)
    return TcpNetwork(addresses, own, deployment.port, keys)


def resolve(hosts: tuple[str, ...]) -> list[str]:
    """One numeric address for each host. Two names for one host must not make two connections."""
    found = {host: _address_of(host) for host in hosts}
    distant = [address for address in found.values() if not _is_loopback(address)]
    for host, address in found.items():
        if distant and _is_loopback(address):
            if host in (address, "localhost"):
                raise InputError(
                    f"The other hosts cannot reach {host}; list the name or address that they "
                    "know this host by."
                )
            # Debian gives a host's own name the address 127.0.1.1.
            found[host] = _address_towards(distant[0])
    return list(dict.fromkeys(found.values()))


def _address_of(host: str) -> str:
    try:
        answers = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"The host name {host!r} does not resolve.") from None
    address = str(min(answers, key=lambda answer: (answer[0] != socket.AF_INET, answer[4]))[4][0])
    if ipaddress.ip_address(address).is_unspecified:
        raise InputError(f"{host} is no one host's address; list each host by its own.")
    return address


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _datagram_socket(address: str) -> socket.socket:
    return socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)


def _address_towards(address: str) -> str:
    try:
        with _datagram_socket(address) as probe:
            probe.connect((address, 9))  # which picks a route, and sends nothing
            return str(probe.getsockname()[0])
    except OSError as error:
        raise VermilionError(f"This host cannot reach {address}: {error.strerror}.") from None


def _own_address(addresses: list[str], deployment: Deployment) -> str:
    for address in addresses:
        try:
            with _datagram_socket(address) as probe:
                probe.bind((address, 0))
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                raise
        else:
            return address
    raise InputError(
        f"This host, {socket.gethostname()}, has none of the addresses of `hosts` "
        f"({', '.join(deployment.hosts[:8])}); add it to them."
    )
