"""The `[network]` table: which hosts agents may land on, and how to reach them."""

import errno
import ipaddress
import re
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from controlplane.errors import InputError, VermilionError
from controlplane.fabric import Fabric
from controlplane.live.keys import OPERATOR, Keyring
from controlplane.live.tcp import PORTS_PER_INDEX, TcpNetwork
from vermilion.cluster.capacity import allow_sockets
from vermilion.runs import Site
from vermilion.settings import whole
from vermilion.tomlfile import check_keys, read_toml

DEFAULT_HOSTS = ("127.0.0.1",)
DEFAULT_PORT = 27500  # below the range that Linux gives to outgoing connections
DEFAULT_KEYS = "keys"
MAX_HOSTS = 256

_HOST = re.compile(r"[\w.:%-]{1,253}", re.ASCII)
_RANGES = re.compile(r"([^\[\]]*)\[(\d{1,9}(?:-\d{1,9})?(?:,\d{1,9}(?:-\d{1,9})?)*)\]([^\[\]]*)")


def parse_hosts(value: object) -> tuple[str, ...]:
    """Names or addresses, in a list or with commas between. Slurm's `node[01-04,7]` is expanded."""
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"Expected host names or addresses in quotes, not {value!r}.")
    hosts: dict[str, None] = {}
    for word in re.findall(r"(?:[^\s,\[]|\[[^\]]*\]?)+", " ".join(map(str, items))):
        hosts |= dict.fromkeys(_expand(word))
        if len(hosts) > MAX_HOSTS:
            raise InputError(f"That is more than the limit of {MAX_HOSTS} hosts.")
    if not hosts:
        raise InputError("Name at least one host.")
    return tuple(hosts)


def _expand(word: str) -> list[str]:
    names = [word]
    if match := _RANGES.fullmatch(word):
        names = []
        for span in match[2].split(","):
            first, _, last = span.partition("-")
            numbers = range(int(first), int(last or first) + 1)[: MAX_HOSTS + 1]
            names += [f"{match[1]}{number:0{len(first)}}{match[3]}" for number in numbers]
            if not numbers:
                raise InputError(f"The range {span} in {word!r} runs backwards.")
            if len(names) > MAX_HOSTS:
                break
    if not _HOST.fullmatch(names[0]) or names[0].count(":") == 1:
        raise InputError(f"{word!r} is not a host's name or address; the port has its own key.")
    return names


def _folder(value: object) -> Path:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise InputError(f"Expected a folder's name, not {value!r}.")
    return Path(value).expanduser()


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "hosts": parse_hosts,
    "port": lambda value: whole(value, least=1024, most=65535),
    "keys": _folder,
}


def load_site(config_path: Path | str | None, **flags: object) -> Site:
    """Flags over the file's table over the defaults. A flag that is None was not given."""
    values: dict[str, Any] = {"hosts": DEFAULT_HOSTS, "port": DEFAULT_PORT, "keys": DEFAULT_KEYS}
    if config_path is not None:
        path = Path(config_path)
        table = read_toml(path).get("network", {})
        if not isinstance(table, dict):
            raise InputError(f"{path}: `network` is a table; start it with a line [network].")
        check_keys(table, _PARSERS, f"{path}, [network]")
        values |= {key: _parse(key, table[key], f"{path}, network.{key}") for key in table}
        values["keys"] = path.parent / values["keys"]
    values |= {k: _parse(k, value, f"--{k}") for k, value in flags.items() if value is not None}
    return Site(values["hosts"], values["port"], str(Path(values["keys"]).absolute()))


def _parse(key: str, value: object, where: str) -> Any:
    try:
        return _PARSERS[key](value)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def open_network(site: Site, name: str, fabric: Fabric) -> TcpNetwork:
    """For an agent, or for the operator."""
    ports = PORTS_PER_INDEX * max(fabric.tors, fabric.switches)
    if site.port + ports > 65536:
        raise InputError(f"This fabric needs {ports} ports, which do not fit from {site.port} up.")
    keys = Keyring(Path(site.keys), name)
    addresses = resolve(site.hosts)
    dialed = fabric.tors + fabric.switches if name == OPERATOR else 2 * fabric.switches
    allow_sockets(fabric.tors + dialed * (len(addresses) + 1))
    own = None if name == OPERATOR else _own_address(addresses, site)
    return TcpNetwork(addresses, own, site.port, keys)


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
            probe.connect((address, DEFAULT_PORT))  # which picks a route, and sends nothing
            return str(probe.getsockname()[0])
    except OSError as error:
        raise VermilionError(f"This host cannot reach {address}: {error.strerror}.") from None


def _own_address(addresses: list[str], site: Site) -> str:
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
        f"({', '.join(site.hosts[:8])}); add it to them."
    )
