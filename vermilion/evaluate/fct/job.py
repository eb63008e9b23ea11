"""A list of flows as one job: when each may start, and the least time that all can take."""

import math
from collections.abc import Iterator
from heapq import heapify, heappop, heappush

import numpy as np
from numpy.typing import NDArray

from vermilion.evaluate.fct.links import host_rates_bps, uplink_rates_bps, with_headers
from vermilion.evaluate.fct.parameters import Setup
from vermilion.traffic.triggers import NO_TRIGGER, Triggers

_COMPLETES, _STARTS = range(2)


class Starts:
    """The flows' starts in order of time, as the completions that they wait for become known."""

    def __init__(self, flows: NDArray[np.int64], triggers: Triggers, setup: Setup) -> None:
        self.least_ns: list[float] = least_times_ns(flows, setup).tolist()
        self._waiting, self._first = (part.tolist() for part in triggers.waiting())
        self._upcoming = self._first[:-1]
        self._needed = triggers.firings_needed.tolist()
        self._fires = triggers.fires.T.tolist()
        self._firings = [0] * triggers.count
        self._fired_ns = [0.0] * triggers.count
        timed = np.flatnonzero(triggers.waits_for == NO_TRIGGER).tolist()
        self._events = [(float(flows[flow, 0]), _STARTS, flow) for flow in timed]
        heapify(self._events)

    def complete(self, flow: int, at_ns: float) -> None:
        heappush(self._events, (at_ns, _COMPLETES, flow))

    def before(self, until_ns: float) -> Iterator[tuple[float, int]]:
        """Each start that is not yet given out, as its time and flow."""
        while self._events and self._events[0][0] < until_ns:
            at_ns, kind, flow = heappop(self._events)
            if kind == _STARTS:
                yield at_ns, flow
                continue
            for fires in self._fires:
                if fires[flow] != NO_TRIGGER:
                    self._fire(fires[flow], at_ns)

    def _fire(self, trigger: int, at_ns: float) -> None:
        self._firings[trigger] += 1
        # Within a slot, a completion can be found after a later one.
        at_ns = self._fired_ns[trigger] = max(self._fired_ns[trigger], at_ns)
        for place in range(self._upcoming[trigger], self._first[trigger + 1]):
            flow = self._waiting[place]
            if self._needed[flow] > self._firings[trigger]:
                break
            heappush(self._events, (at_ns, _STARTS, flow))
            self._upcoming[trigger] = place + 1


def least_times_ns(flows: NDArray[np.int64], setup: Setup) -> NDArray[np.float64]:
    """Each flow alone, with all its ToRs' uplinks leading straight to each other and never dark."""
    racks = flows[:, 1:3] // setup.hosts_per_rack
    crosses = racks[:, 0] != racks[:, 1]
    hosts_bps = host_rates_bps(setup)[racks].min(axis=1)
    tors_bps = uplink_rates_bps(setup).sum(axis=1)[racks].min(axis=1)
    rates_bps = np.where(crosses, np.minimum(hosts_bps, tors_bps), hosts_bps)
    sending_ns = with_headers(flows[:, 3], setup) / (rates_bps / 8e9)
    return np.asarray(sending_ns + crosses * setup.propagation_ns)


def job_bound_ns(flows: NDArray[np.int64], triggers: Triggers | None, setup: Setup) -> float:
    """No circuits or routing end the job sooner: its longest chain, or its busiest links."""
    return max(_longest_chain_ns(flows, triggers, setup), _busiest_links_ns(flows, setup))


def _longest_chain_ns(flows: NDArray[np.int64], triggers: Triggers | None, setup: Setup) -> float:
    """A trigger's k-th firing comes no sooner for any flow's being slower, so this is a bound."""
    if triggers is None:
        return float((flows[:, 0] + least_times_ns(flows, setup)).max())
    starts, end_ns = Starts(flows, triggers, setup), 0.0
    for start_ns, flow in starts.before(math.inf):
        starts.complete(flow, finish_ns := start_ns + starts.least_ns[flow])
        end_ns = max(end_ns, finish_ns)
    return end_ns


def _busiest_links_ns(flows: NDArray[np.int64], setup: Setup) -> float:
    bits = 8e9 * with_headers(flows[:, 3], setup)
    racks = flows[:, 1:3].T // setup.hosts_per_rack
    crossing_bits = bits * (racks[0] != racks[1])
    hosts_bps = host_rates_bps(setup).repeat(setup.hosts_per_rack)
    tors_bps = uplink_rates_bps(setup).sum(axis=1)
    times_ns = [np.bincount(ends, bits, setup.hosts) / hosts_bps for ends in flows[:, 1:3].T]
    times_ns += [np.bincount(ends, crossing_bits, len(tors_bps)) / tors_bps for ends in racks]
    return float(np.concatenate(times_ns).max())
