"""Each rotor switch as a Clos network of small switches, and the settings that run a schedule.

A block of more than `radix` ports has three parts: a column of ingress switches, `radix` middle
blocks, and a column of egress switches. Each outer switch has one link to each middle block, so
routing a matching means giving its circuits different middle blocks wherever they share an outer
switch. That is the edge colouring that makes schedules, and it always succeeds: the network is
rearrangeably non-blocking, which is enough for a rotor that resets every circuit each slot.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controlplane.model.errors import InputError
from controlplane.schedulers.primitives.decomposition import decompose
from vermilion.scheduling.schedule import Schedule

FORMAT_VERSION = 1
MAX_SETTINGS = 1 << 25  # ports set, over all small switches and cells

Port = list[int]  # a small switch's place in its stage, and one of its inputs


@dataclass
class _Crossbar:
    inputs: int
    settings: NDArray[np.int16]  # [cell, input] -> output, or -1
    links: list[Port | int] = field(default_factory=list)  # where each output leads


def clos_settings(schedule: Schedule, radix: int) -> dict[str, Any]:
    """The wiring and settings of a network of switches with at most `radix` inputs and outputs.

    Every rotor switch is one copy of the network. ToR i enters the first stage at `ingress[i]`, a
    [switch, input]. `stages[t][s]` is switch s of stage t: its number of `inputs`, the `outputs`,
    each a [switch, input] of the next stage or, in the last, a ToR, and its `settings` as
    [slot][rotor switch][input] -> output, -1 when idle.
    """
    if isinstance(radix, bool) or not isinstance(radix, int | np.integer) or radix < 2:
        raise InputError(f"The radix must be a whole number of at least 2, not {radix!r}.")
    n, radix = schedule.tors, int(radix)
    depth = 1
    while radix**depth < n:
        depth += 1
    stages: list[list[_Crossbar]] = [[] for _ in range(2 * depth - 1)]
    if schedule.slots.size * len(stages) > MAX_SETTINGS:
        raise InputError(
            f"{len(stages)} stages of this schedule would pass the limit of {MAX_SETTINGS:,} port "
            "settings; raise the radix or lower k."
        )
    ingress = _build(schedule.slots.reshape(-1, n), list(range(n)), radix, stages)
    shape = (*schedule.slots.shape[:2], -1)
    return {
        "format_version": FORMAT_VERSION,
        "radix": radix,
        "ingress": ingress,
        "stages": [
            [
                {
                    "inputs": crossbar.inputs,
                    "outputs": crossbar.links,
                    "settings": crossbar.settings.reshape(shape).tolist(),
                }
                for crossbar in stage
            ]
            for stage in stages
        ],
    }


def _build(
    matchings: NDArray[np.int16], exits: list[Port | int], radix: int, stages: list[list[_Crossbar]]
) -> list[Port]:
    """Add to `stages` a block that runs `matchings` and leads to `exits`, and return its inputs."""
    ports = len(exits)
    if len(stages) == 1:
        stages[0].append(_Crossbar(ports, matchings, exits))
        return [[len(stages[0]) - 1, port] for port in range(ports)]

    # As many outer switches as the radix needs, but no larger than they have to be.
    outer = -(-ports // radix)
    width = -(-ports // outer)
    cell, source = np.nonzero(matchings >= 0)
    target = matchings[cell, source]
    middle = _colour(matchings, outer, width)[cell, source]
    entering = np.full(matchings.shape, -1, np.int16)
    entering[cell, source] = middle
    crossing = np.full((width, len(matchings), outer), -1, np.int16)
    crossing[middle, cell, source // width] = target // width
    leaving = np.full((outer, len(matchings), width), -1, np.int16)
    leaving[target // width, cell, middle] = target % width

    first = len(stages[0])
    middle_inputs = [
        _build(crossing[block], [[first + s, block] for s in range(outer)], radix, stages[1:-1])
        for block in range(width)
    ]
    for s in range(outer):
        served = slice(s * width, (s + 1) * width)
        links: list[Port | int] = [inputs[s] for inputs in middle_inputs]
        stages[0].append(_Crossbar(len(exits[served]), entering[:, served], links))
        stages[-1].append(_Crossbar(width, leaving[s], exits[served]))
    return [[first + port // width, port % width] for port in range(ports)]


def _colour(matchings: NDArray[np.int16], outer: int, width: int) -> NDArray[np.int16]:
    """For each cell and input, a middle block that no other circuit of its outer switches uses."""
    cells, ports = matchings.shape
    size = outer * width
    # Idle inputs are paired with idle outputs, which makes the multigraph regular.
    full = np.full((cells, size), -1, np.int16)
    full[:, :ports] = matchings
    unused = np.ones((cells, size + 1), bool)
    np.put_along_axis(unused, full, False, axis=1)
    full[full < 0] = np.nonzero(unused[:, :size])[1]
    egress = full // width

    order = np.arange(width, dtype=np.int32)
    row_starts = np.arange(size) // width * outer
    coloured = np.empty((cells, width, outer), np.int16)
    for cell in range(cells):
        counts = np.bincount(row_starts + egress[cell], minlength=outer * outer)
        decompose(counts.astype(np.int32), order, coloured[cell], outer, False)

    # An ingress switch's circuits and its colours reach the same egress switches, so sort both.
    circuits = egress.reshape(cells, outer, width).argsort(kind="stable")
    colours = coloured.transpose(0, 2, 1).argsort(kind="stable")
    middle = np.empty((cells, outer, width), np.int16)
    np.put_along_axis(middle, circuits, colours, axis=2)
    return middle.reshape(cells, size)
