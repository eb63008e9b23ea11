"""Flows that arrive as a Poisson process between paired racks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controlplane.model.errors import InputError
from vermilion.traffic.draws import generator, uniform
from vermilion.traffic.options import MAX_FLOWS, MAX_LOAD
from vermilion.traffic.sizes import FlowSizes

_BATCH = 1 << 14  # fixed, so that a longer run starts with the flows of a shorter one


def rack_pairs(racks: int) -> NDArray[np.int64]:
    """Each rack's partner: 0 with 1, 2 with 3. Of an odd number, the last three form a ring."""
    partners = np.arange(racks, dtype=np.int64) ^ 1
    if racks % 2:
        partners[-3:] = racks - 2, racks - 1, racks - 3
    return partners


def check_load(load: float) -> None:
    if not 0 <= load <= MAX_LOAD:
        raise InputError(f"A load is a number from 0 to {MAX_LOAD:g}, not {load:g}.")


def poisson_flows(
    racks: int,
    hosts_per_rack: int,
    host_bps: int,
    load: float,
    duration_ns: int,
    sizes: FlowSizes,
    seed: int,
    partners: ArrayLike | None = None,
) -> NDArray[np.int64]:
    """Rows of start_ns, source host, destination host and bytes, in order of start.

    Each host offers on average `load` of its link, to hosts drawn evenly from its rack's partner.
    """
    check_load(load)
    if racks < 2 or hosts_per_rack < 1:
        raise InputError("Poisson flows need at least two racks, each with a host.")
    partner = rack_pairs(racks) if partners is None else np.asarray(partners, dtype=np.int64)
    others = np.arange(racks)
    if partner.shape != (racks,) or not np.isin(partner, others).all() or (partner == others).any():
        raise InputError(f"Each of the {racks} racks needs another rack as its partner.")
    hosts = racks * hosts_per_rack
    flows_per_ns = hosts * load * host_bps / 8e9 / sizes.mean_bytes
    if flows_per_ns * duration_ns > MAX_FLOWS:
        raise InputError(
            f"That would be about {flows_per_ns * duration_ns:,.0f} flows, and the limit is "
            f"{MAX_FLOWS:,}; lower the load or the duration."
        )
    rng = generator(seed)
    batches = [np.empty((0, 4), dtype=np.int64)]
    now_ns = 0.0
    while flows_per_ns > 0 and now_ns < duration_ns:
        starts = now_ns - np.cumsum(np.log1p(-uniform(rng, _BATCH))) / flows_per_ns
        sources = (uniform(rng, _BATCH) * hosts).astype(np.int64)
        places = (uniform(rng, _BATCH) * hosts_per_rack).astype(np.int64)
        destinations = partner[sources // hosts_per_rack] * hosts_per_rack + places
        now_ns = float(starts[-1])
        starts_ns = np.minimum(starts, duration_ns).astype(np.int64)
        batch = np.column_stack([starts_ns, sources, destinations, sizes.sample(rng, _BATCH)])
        batches.append(batch[starts < duration_ns])
    return np.concatenate(batches)
