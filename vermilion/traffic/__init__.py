"""Traffic: named patterns, the files that people have, and Poisson flows."""

from vermilion.traffic.demand import Demand, load_demand
from vermilion.traffic.options import INPUT_FORMATS, ReadOptions
from vermilion.traffic.patterns import PATTERNS
from vermilion.traffic.poisson import poisson_flows
from vermilion.traffic.sizes import WEB_SEARCH, FlowSizes, read_flow_sizes
from vermilion.traffic.workload import Workload, load_workload, read_host_flows

__all__ = [
    "INPUT_FORMATS",
    "PATTERNS",
    "WEB_SEARCH",
    "Demand",
    "FlowSizes",
    "ReadOptions",
    "Workload",
    "load_demand",
    "load_workload",
    "poisson_flows",
    "read_flow_sizes",
    "read_host_flows",
]
