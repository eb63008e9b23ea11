"""From settings to a simulated run's plan. Nothing in it depends on the machine."""

import msgspec

from controlplane.model.errors import InputError
from vermilion.run.plan import RunPlan
from vermilion.run.scenario import plan_run
from vermilion.run.settings import config_of
from vermilion.settings.load import Settings
from vermilion.simulation.chaos import draw_faults, draw_traffic

PERIODS = 100
AFTERMATH_PERIODS = 20
MAX_WORK = 1 << 32  # ToRs times the circuits in a schedule


def plan_simulation(settings: Settings, *, chaos: bool = False) -> tuple[RunPlan, list[str]]:
    fabric = settings.fabric()
    if fabric.tors**2 * fabric.cells > MAX_WORK:
        raise InputError(
            f"{fabric.tors} ToRs with k = {fabric.k} are too many to simulate in one process; "
            "the limit is 1,024 at k = 4."
        )
    config = config_of(settings, "virtual")
    if config.periods is None:
        last = 0.0
        if settings.scenario:
            plan, _ = plan_run(settings, config)
            last = max([fault.period for fault in plan.faults] + [o.period for o in plan.offerings])
        config = msgspec.structs.replace(
            config, periods=max(PERIODS, int(last) + AFTERMATH_PERIODS)
        )
    plan, notices = plan_run(settings, config)
    if chaos:
        plan.faults += draw_faults(config)
        if not plan.offerings:
            plan.offerings.append(draw_traffic(config))
    return plan, notices
