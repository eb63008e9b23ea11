"""What each link of the simulated datacenter carries."""

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct.parameters import HEADER_BYTES, Setup


def uplink_rates_bps(setup: Setup) -> NDArray[np.int64]:
    """[ToR, switch]"""
    return np.array(setup.fabric.link_rates_bps(), dtype=np.int64)


def host_rates_bps(setup: Setup) -> NDArray[np.int64]:
    """[ToR]: the rate of each of its hosts."""
    if setup.hosts_follow_uplinks:
        return np.asarray(uplink_rates_bps(setup).max(axis=1))
    return np.full(setup.fabric.tors, setup.host_bps, dtype=np.int64)


def rack_capacities(setup: Setup) -> NDArray[np.float64]:
    """[ToR]: its load 1, as a share of what a rack of the fastest hosts can send."""
    uplinks_bps = uplink_rates_bps(setup)
    return np.asarray(uplinks_bps.sum(axis=1) / (uplinks_bps.max() * setup.fabric.switches))


def bytes_within(time_ns: int, rates_bps: NDArray[np.int64]) -> NDArray[np.int64]:
    exact = rates_bps.astype(object) * time_ns // 8_000_000_000  # the product can pass 64 bits
    return np.asarray(exact, dtype=np.int64)


def cell_bytes(setup: Setup) -> NDArray[np.int64]:
    """[ToR, switch]: what an uplink carries in a slot. No packet straddles the dark."""
    cells = bytes_within(setup.fabric.send_ns, uplink_rates_bps(setup))
    return cells - cells % (setup.packet_bytes or 1)


def with_headers(sizes: NDArray[np.int64], setup: Setup) -> NDArray[np.int64]:
    if not setup.packet_bytes:
        return sizes
    return sizes + HEADER_BYTES * -(-sizes // (setup.packet_bytes - HEADER_BYTES))


def without_headers(sizes: NDArray[np.int64], setup: Setup) -> NDArray[np.int64]:
    """The payload in each flow's first so many bytes."""
    if not setup.packet_bytes:
        return sizes
    whole, part = np.divmod(sizes, setup.packet_bytes)
    return np.asarray(sizes - HEADER_BYTES * whole - np.minimum(part, HEADER_BYTES))
