"""Whether a run under strict timing lost anything to the machine, as opposed to a fault."""

import math

import numpy as np

from controlplane.model.clock import SlotClock
from vermilion.analysis.accounts import Accounts
from vermilion.analysis.evidence import Evidence
from vermilion.analysis.periods import Periods
from vermilion.run.machine import overload_advice
from vermilion.text.phrases import counted
from vermilion.text.units import format_size

_LATE_SHARE = 0.03  # of all steps, past which the machine did not keep up
_TIMING_LOSSES = ("out_of_step", "peer_unreachable")


def overload_warning(evidence: Evidence, periods: Periods, accounts: Accounts) -> list[str]:
    info = evidence.run.info
    config = info.config
    if info.mode != "live" or config.timing != "strict":
        return []
    missed = periods.first + np.flatnonzero(periods.judged & ~periods.committed)
    missed_count = len(missed) * (not config.compute_delay_periods)
    lost_bytes = sum(accounts.lost[cause] for cause in _TIMING_LOSSES)
    dark_steps = accounts.dark_steps
    if evidence.faults or config.compute_delay_periods:
        # A fault explains what follows it, unless the machine delayed some turn just then.
        late = evidence.late_periods
        lives = (life for history in evidence.histories.values() for life in history.lives)
        silences = [life.died for life in lives if life.died is not None]
        calm_until = (
            min([*(period for period, _ in evidence.faults), *silences], default=math.inf) - 1
        )
        calm_until = -1 if config.compute_delay_periods else calm_until
        missed_count = sum(p < calm_until or bool({p - 1, p} & late) for p in missed.tolist())
        if not late:
            lost_bytes = dark_steps = 0
    costs = {
        f"{counted(missed_count, 'period')} did not commit": missed_count,
        f"{format_size(lost_bytes)} were lost": lost_bytes,
        f"{counted(dark_steps, 'step')} stayed dark": dark_steps,
    }
    agents = config.fabric.tors + config.fabric.switches
    steps = max(1, periods.end) * SlotClock(config).ticks * agents
    if cost := ", ".join(phrase for phrase, amount in costs.items() if amount):
        doubt = "; the faults may account for some of that" * bool(evidence.faults)
        return [overload_advice(info, f" ({cost}{doubt})")]
    return [overload_advice(info)] if accounts.late_steps > _LATE_SHARE * steps else []
