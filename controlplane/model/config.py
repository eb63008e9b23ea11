"""A run's resolved configuration, in base units. `vermilion.settings` builds it from user input."""

import msgspec

from controlplane.fabric import Fabric

PACES = ("phase", "slot")
ESTIMATORS = ("arrivals", "backlog")
DEFAULT_ESTIMATOR = "backlog"
DEFAULT_EWMA_WEIGHT = 0.75


class Config(msgspec.Struct, frozen=True, kw_only=True):
    fabric: Fabric
    wall_period_ns: int = 100_000_000
    algorithm: str = "optimal"
    quantizer: str = "round-up"
    pace: str = "phase"
    estimator: str = DEFAULT_ESTIMATOR
    ewma_weight: float = DEFAULT_EWMA_WEIGHT  # of the newest sample
    queue_bytes: int = 2 << 30  # of each VOQ
    compute_delay_periods: float = 0.0  # added to every computation
    fallback_periods: int = 10  # without a commit, before a switch runs the plain rotor
    log_cap_bytes: int = 128_000_000  # of each agent
    periods: int | None = None  # None runs until told to stop
    seed: int = 0
    run_id: int = 0  # on every message, so that another run's are dropped

    @property
    def compute_delay_ns(self) -> int:
        return round(self.compute_delay_periods * self.wall_period_ns)
