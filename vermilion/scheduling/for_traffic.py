"""From a traffic file or pattern to its schedule, as `vermilion schedule` makes it."""

import re
import warnings

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.schedulers.build import COMPILED, SLOW_PATH_NOTICE
from vermilion.scheduling.compute import compute_schedule
from vermilion.scheduling.summary import Summary, summarize
from vermilion.settings.load import Settings
from vermilion.text.terminal import notify
from vermilion.traffic.demand import load_demand
from vermilion.traffic.options import DEFAULT_LOAD, ReadOptions
from vermilion.traffic.patterns import scaled


def summarize_traffic(settings: Settings) -> Summary:
    """The schedule for the traffic that the settings name, and how good it is."""

    warnings.filterwarnings("ignore", re.escape(SLOW_PATH_NOTICE))  # it comes as a notice instead
    demand = load_demand(
        settings.traffic, settings.tors, settings.build(ReadOptions), settings.seed
    )
    for notice in demand.notices + ([] if COMPILED else [SLOW_PATH_NOTICE]):
        notify(notice)
    fabric = settings.fabric(len(demand.matrix))
    matrix = demand.matrix
    if quantizer := settings.given.get("quantizer"):
        load = DEFAULT_LOAD if settings.load is None else settings.load
        if not load:
            raise InputError("At load 0 there is no demand to quantize; give a higher --load.")
        # A quantizer sees bytes a period. compute_schedule knows only the default links' cells.
        cell_bytes = Fabric(fabric.tors).cell_bytes
        matrix = scaled(matrix, load * fabric.cells * cell_bytes / fabric.duty_cycle)
        caveat = "; rounding down voids the guarantee" if quantizer == "paper" else ""
        notify(f"The demand is quantized as a cluster's ToRs would at load {load:g}{caveat}.")
    computed = compute_schedule(matrix, fabric.switches, fabric.k, settings.algorithm, quantizer)
    return summarize(computed, fabric, demand)
