"""Each system's throughput: the largest multiple of a demand at load 1 that it can carry."""

import numpy as np
from numpy.typing import NDArray

from controlplane.model.fabric import Fabric
from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.throughput.bvn import decompose
from vermilion.evaluate.throughput.multihop import multihop_throughput
from vermilion.evaluate.throughput.settings import SCHEDULERS
from vermilion.scheduling.compute import compute_schedule
from vermilion.traffic.patterns import scaled


def measure(system: str, name: str, demand: NDArray[np.float64], fabric: Fabric) -> Result:
    """One result, for a demand that has a zero diagonal and some traffic."""
    result: Result = {"matrix": name, "tors": fabric.tors, "system": system}
    details: Result = {}
    duty_cycle = fabric.duty_cycle
    if system in SCHEDULERS:
        result["k"] = fabric.k
        throughput = compute_schedule(demand, fabric.switches, fabric.k, system).throughput
    elif system == "rotor":
        throughput = min(1.0, 1 / ((fabric.tors - 1) * scaled(demand).max()))
    elif system == "rotor-multihop":
        throughput = multihop_throughput(scaled(demand))
    else:
        throughput, duty_cycle, details = _bvn(demand, fabric)
    result["throughput"] = float(throughput)
    result["throughput_with_reconfiguration"] = float(throughput * duty_cycle)
    return result | details


def _bvn(demand: NDArray[np.float64], fabric: Fabric) -> tuple[float, float, Result]:
    """It sends for as long in a period as Vermilion does, and reconfigures once a matching."""
    decomposition = decompose(demand)
    shares = scaled(demand)
    served = shares > 0
    throughput = min(1.0, (decomposition.capacity()[served] / shares[served]).min())
    matchings = len(decomposition.shares)
    sending_ns = fabric.cells * fabric.send_ns
    dark_ns = matchings * fabric.reconfigure_ns if matchings > 1 else 0  # a lone one just stays
    details = {
        "matchings": matchings,
        "sending_ns": sending_ns,
        "reconfiguration_ns": dark_ns,
        "shortest_matching_ns": float(decomposition.shares.min() * sending_ns),
    }
    return round(throughput, 9), sending_ns / (sending_ns + dark_ns), details
