"""Agents' names: `tor-0`, `switch-0` and so on."""

from controlplane.model.fabric import Fabric


def tor_name(index: int) -> str:
    return f"tor-{index}"


def switch_name(index: int) -> str:
    return f"switch-{index}"


def is_tor(name: str) -> bool:
    return name.startswith("tor-")


def index_of(name: str) -> int:
    return int(name.rpartition("-")[2])


def tor_names(fabric: Fabric) -> list[str]:
    return [tor_name(index) for index in range(fabric.tors)]


def switch_names(fabric: Fabric) -> list[str]:
    return [switch_name(index) for index in range(fabric.switches)]


def agent_names(fabric: Fabric) -> list[str]:
    return tor_names(fabric) + switch_names(fabric)


def peer_names(name: str, fabric: Fabric) -> list[str]:
    """The agents at the far ends of this one's fibres, by index."""
    return switch_names(fabric) if is_tor(name) else tor_names(fabric)
