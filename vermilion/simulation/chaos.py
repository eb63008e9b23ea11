"""A random schedule of faults. All end before the run does, so that recovery can be checked."""

import random
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from controlplane.model.config import Config
from controlplane.model.faults import PROCESS_ACTIONS, TWIN, Fault
from controlplane.model.names import agent_names, peer_names, switch_names, tor_names
from vermilion.run.plan import Offering

Item = TypeVar("Item")
_KINDS = (
    *("kill", "restart", "pause", "loss", "loss", "delay", "duplicate", "skew", "partition"),
    *("dead link", "slow"),
)
_TWIN_PERIODS = 60  # on average, between second lives
_SETTLING_PERIODS = 3  # a clock that is set back stands still for up to 2.5
_EPISODE_PERIODS = 3  # on average, between the starts of faults
_WINDOWS = 7
_MOST_FLOWS = 10_000
_FIRST_SERIAL = 1 << 20  # after a scenario's


def calm_from(config: Config) -> int:
    """The period in which the last fault ends."""
    periods = config.periods or 0
    return max(periods * 6 // 10, periods - 40)


class _Dice:
    """Built on `random()` alone, whose sequence Python promises to keep."""

    def __init__(self, seed: int) -> None:
        self.share = random.Random(f"chaos {seed}").random

    def pick(self, items: Sequence[Item]) -> Item:
        return items[int(self.share() * len(items))]

    def some(self, names: list[str]) -> tuple[str, ...]:
        count = 1 if self.share() < 0.6 else 1 + int(self.share() * len(names))
        return tuple(sorted(names, key=lambda _: self.share())[:count])


def draw_faults(config: Config) -> list[Fault]:
    dice, calm = _Dice(config.seed), calm_from(config)
    episodes = []
    for _ in range(1 + int(2 * dice.share() * calm / _EPISODE_PERIODS)):
        start = round(dice.share() * calm, 3)
        end = min(calm, round(start + dice.share() * dice.pick((1, 4, 15)), 3))
        episodes.append(_episode(dice, config, start, end))
    for _ in range(int(dice.share() + calm / _TWIN_PERIODS)):
        episodes = _with_twin(dice, config, episodes)
    faults = [fault for episode in episodes for fault in episode]
    faults.append(Fault(calm, "heal"))
    faults.sort(key=lambda fault: fault.period)
    return [replace(fault, serial=n) for n, fault in enumerate(faults, start=_FIRST_SERIAL)]


def draw_traffic(config: Config) -> Offering:
    """Misdelivery shows only where bytes flow and schedules change, so both do all the time."""
    dice, fabric = _Dice(~config.seed), config.fabric
    tors, others = range(fabric.tors), range(1, fabric.tors)
    rates_bps = np.full((_WINDOWS, fabric.tors, fabric.tors), fabric.tor_bps // 4 // fabric.tors)
    for window in rates_bps:
        for src in tors:
            window[src, (src + dice.pick(others)) % fabric.tors] += fabric.tor_bps // 2
        np.fill_diagonal(window, 0)
    flows = []
    for period in range(min(config.periods or 0, _MOST_FLOWS)):
        src, size_bytes = dice.pick(tors), 1 + int(dice.share() * 10 * fabric.cell_bytes)
        start_ns = int((period + dice.share()) * fabric.period_ns)
        flows.append((start_ns, src, (src + dice.pick(others)) % fabric.tors, size_bytes))
    return Offering(0, "chaos", 2, rates_bps.tobytes(), np.array(flows, np.int64).tobytes())


def _episode(dice: _Dice, config: Config, start: float, end: float) -> list[Fault]:
    """One fault, and what ends it."""
    fabric, period_ns = config.fabric, config.wall_period_ns
    tors, switches = tor_names(fabric), switch_names(fabric)
    action = dice.pick(_KINDS)
    targets = dice.some(dice.pick((tors, switches, agent_names(fabric))))
    if action == "restart":
        return [Fault(start, action, targets)]
    if action in ("kill", "pause"):
        cure = "restart" if action == "kill" else "resume"
        return [Fault(start, action, targets), Fault(end, cure, targets)]
    if action == "skew":
        offset_ns = int((2 * dice.share() - 1) * dice.pick((0.1, 0.5, 2.5)) * period_ns)
        return [Fault(start, action, targets, offset_ns=offset_ns), Fault(end, action, targets)]
    peers: tuple[str, ...] = ()
    if action == "dead link":
        near, far = (dice.pick(tors),), (dice.pick(switches),)
        near, far = dice.pick(((near, far), (far, near)))
        cut = Fault(start, "partition", near, far, one_way=dice.share() < 0.6)
        return [cut, Fault(end, "heal", near, far)]
    if action == "slow":
        targets, peers = dice.some(tors), dice.pick(((), (dice.pick(switches),)))
        slowest_bps = min(map(min, fabric.link_rates_bps()))
        rate_mbps = int(slowest_bps * dice.pick((0.01, 0.1, 0.5, 0.9))) // 10**6
        if not fabric.cell_bytes_at(rate_mbps * 10**6):
            action = "partition"  # a slot could not carry a byte
        slow = Fault(start, action, targets, peers, rate_mbps=rate_mbps * (action == "slow"))
        return [slow, Fault(end, "heal", targets, peers)]
    if (scope := dice.share()) < 0.3:
        targets, peers = dice.pick(
            ((dice.some(tors), dice.some(switches)), (dice.some(switches), dice.some(tors)))
        )
    elif scope < 0.7 and action != "partition":
        targets = ()
    delayed = action == "delay"
    fault = Fault(
        start,
        action,
        targets,
        peers,
        one_way=bool(targets) and dice.share() < 0.4,
        rate=round(dice.share() * dice.pick((0.1, 0.4, 1)), 3) * (action in ("loss", "duplicate")),
        delay_ns=int(dice.share() * dice.pick((0.1, 0.4, 2)) * period_ns) * delayed,
        jitter_ns=int(dice.share() * dice.pick((0.1, 0.4, 2)) * period_ns) * delayed,
    )
    return [fault, Fault(end, "heal", targets, peers)]


def _with_twin(dice: _Dice, config: Config, episodes: list[list[Fault]]) -> list[list[Fault]]:
    """Freeze an agent, start its name again, and then wake the older life.

    The protocol assumes that the older life hears from a peer that knows the newer one before it
    gathers most rows again. So one peer, and the link to it, are spared until it must have.
    """
    calm, name = calm_from(config), dice.pick(agent_names(config.fabric))
    peer = dice.pick(peer_names(name, config.fabric))
    start = round(dice.share() * calm, 3)
    born = round(start + 3 * dice.share(), 3)
    woken = round(born + dice.share() * dice.pick((1, 5)), 3)
    end = max(woken, int(born) + 2.1)  # by when each has written to the other
    if end > calm:
        return episodes
    ends = (name,), (peer,)
    kept, heals = [], [Fault(born, "heal", *ends)]
    for episode in episodes:
        first = episode[0]
        if first.period <= end and episode[-1].period >= start - _SETTLING_PERIODS:
            if first.action in (*PROCESS_ACTIONS, "skew"):
                if {name, peer} & {*first.targets}:
                    continue
            elif first.period > born:
                heals.append(Fault(first.period, "heal", *ends))
        kept.append(episode)
    pause, resume = Fault(start, "pause", (name,)), Fault(woken, "resume", (name,))
    twin = [pause, Fault(born, TWIN, (name,)), *heals, resume, Fault(end, "heal", *ends)]
    return [*kept, twin]
