"""Flows that wait for each other, and the check that every one of them can start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from vermilion.text.phrases import counted

NO_TRIGGER = -1
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Triggers:
    """Which flows start which. Triggers count from 0, and flow f is row f of `HostFlows.flows`.

    A flow completes when its last byte arrives. At that instant it fires the triggers
    `fires[f, 0]` (htsim's send_done) and `fires[f, 1]` (recv_done): there are no acknowledgements,
    so the two are the same moment, and a trigger named in both is fired twice.

    A flow whose `waits_for[f]` is NO_TRIGGER starts at its own time. Any other starts at the
    instant when that trigger is fired for the `firings_needed[f]`-th time, and its start_ns is
    only a lower bound: that of the earliest flow. This one rule covers htsim's three kinds:

    - `oneshot`: all its flows need 1 firing.
    - `barrier count K`: all its flows need K.
    - `multishot`: its flows need 1, 2, 3 and so on, in the file's order.

    Further firings do nothing. Every flow has at least one byte, and starts exactly once.
    """

    waits_for: NDArray[np.int64]
    """[flow]: a trigger, or NO_TRIGGER."""
    firings_needed: NDArray[np.int64]
    """[flow]: at least 1, or 0 for a flow that does not wait."""
    fires: NDArray[np.int64]
    """[flow, 2]: a trigger, or NO_TRIGGER."""
    count: int
    """The number of triggers."""

    def waiting(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """`flows, first`: trigger t starts `flows[first[t] : first[t + 1]]`, in that order."""
        flows = np.flatnonzero(self.waits_for != NO_TRIGGER)
        flows = flows[np.lexsort((self.firings_needed[flows], self.waits_for[flows]))]
        first = np.searchsorted(self.waits_for[flows], np.arange(self.count + 1))
        return flows.astype(np.int64), first.astype(np.int64)

    def start_order(self) -> list[int]:
        """The flows that can start, each after enough of those that fire its trigger."""
        waiting, first = (part.tolist() for part in self.waiting())
        needed = self.firings_needed.tolist()
        sent, received = self.fires.T.tolist()
        firings, upcoming = [0] * self.count, first[:-1]
        order: list[int] = np.flatnonzero(self.waits_for == NO_TRIGGER).tolist()
        for flow in order:  # which grows
            for trigger in (sent[flow], received[flow]):
                if trigger != NO_TRIGGER:
                    firings[trigger] += 1
                    at = upcoming[trigger]
                    while at < first[trigger + 1] and needed[waiting[at]] <= firings[trigger]:
                        order.append(waiting[at])
                        at += 1
                    upcoming[trigger] = at
        return order


def check_triggers(
    triggers: Triggers,
    name: str,
    flow_name: Callable[[int], str],
    trigger_name: Callable[[int], str],
) -> None:
    """Refuse flows that can never start, and name those that are the cause."""
    stuck = np.ones(len(triggers.waits_for), dtype=bool)
    stuck[triggers.start_order()] = False
    if not stuck.any():
        return
    firings = np.bincount(triggers.fires[triggers.fires != NO_TRIGGER], minlength=triggers.count)
    starved = stuck & (triggers.firings_needed > firings[triggers.waits_for])
    if starved.any():
        trigger = int(triggers.waits_for[starved.argmax()])
        flows = np.flatnonzero(starved & (triggers.waits_for == trigger)).tolist()
        how = "nothing fires"
        if firings[trigger]:
            needed = int(triggers.firings_needed[flows].max())
            how = f"is fired {counted(int(firings[trigger]), 'time')} of the {needed:,} needed"
        verb = "waits" if len(flows) == 1 else "wait"
        cause = f"{_listed(flows, flow_name)} {verb} for {trigger_name(trigger)}, which {how}"
    else:
        flows = _cycle(triggers, stuck)
        how = "waits for itself" if len(flows) == 1 else "wait for each other"
        cause = f"{_listed(flows, flow_name)} {how}, in a cycle"
    raise InputError(f"In {name}, {cause}; {counted(int(stuck.sum()), 'flow')} can never start.")


def _cycle(triggers: Triggers, stuck: NDArray[np.bool_]) -> list[int]:
    """With no trigger short of flows to fire it, each stuck flow waits for another stuck one."""
    fired_by = {
        trigger: flow
        for flow in np.flatnonzero(stuck).tolist()
        for trigger in triggers.fires[flow].tolist()
    }
    places: dict[int, int] = {}
    flow = int(stuck.argmax())
    while flow not in places:
        places[flow] = len(places)
        flow = fired_by[int(triggers.waits_for[flow])]
    return list(places)[places[flow] :]


def _listed(flows: list[int], flow_name: Callable[[int], str]) -> str:
    names = [flow_name(flow) for flow in flows[:_MOST_NAMED]]
    if len(flows) > _MOST_NAMED:
        names.append(f"{len(flows) - _MOST_NAMED:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
