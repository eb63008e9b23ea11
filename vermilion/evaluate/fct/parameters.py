"""The simulated datacenter, and the few settings that belong to one system."""

from dataclasses import dataclass

from controlplane.config import DEFAULT_ESTIMATOR, DEFAULT_EWMA_WEIGHT
from controlplane.errors import InputError
from controlplane.fabric import Fabric

MAX_TORS = 512
MAX_HOSTS = 1 << 20
OPERA_BULK = ("rotorlb", "direct")


@dataclass(frozen=True)
class Setup:
    fabric: Fabric
    hosts_per_rack: int
    host_bps: int
    propagation_ns: int = 500
    """For each ToR-to-ToR hop: 100 m of fibre, as in Opera's simulator."""
    shortest_first: bool = False
    """Serve the flow with the fewest bytes left, instead of each flow in turn."""
    estimator: str = DEFAULT_ESTIMATOR
    ewma_weight: float = DEFAULT_EWMA_WEIGHT
    greedy_interval_ns: int = 0
    """How long greedy holds its matchings. It is rounded up to whole slots, at least one."""
    opera_cutoff_bytes: int = 15_000_000
    opera_bulk: str = "rotorlb"

    def __post_init__(self) -> None:
        if self.fabric.tors > MAX_TORS:
            raise InputError(f"The simulator takes up to {MAX_TORS} ToRs, not {self.fabric.tors}.")
        if not 1 <= self.hosts <= MAX_HOSTS:
            raise InputError(f"The simulator takes 1 to {MAX_HOSTS:,} hosts, not {self.hosts:,}.")
        if not 1 <= self.host_slot_bytes <= 1 << 40:
            raise InputError("The host rate must let a slot carry between 1 byte and 1 TiB.")
        if self.propagation_ns > 10**9:
            raise InputError("The propagation time of a hop is at most 1 s.")

    @property
    def hosts(self) -> int:
        return self.fabric.tors * self.hosts_per_rack

    @property
    def host_slot_bytes(self) -> int:
        """What a server's link carries in a slot. It is never dark."""
        return self.host_bps * self.fabric.slot_ns // 8_000_000_000
