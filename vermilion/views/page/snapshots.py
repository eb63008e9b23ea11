"""Demand and circuits for as many epochs as the page has room for."""

import base64
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from vermilion.text.heatmap import binned
from vermilion.views.epochs import Epoch, outcome_phrase
from vermilion.views.matrices import rebuild
from vermilion.views.reaction import Reactions
from vermilion.views.recording import Recording

MOST_SIDE = 128
MOST_EPOCHS = 2000
BUDGET_BYTES = 2_400_000
_MOST_CIRCUITS = 100_000_000  # to compute again, which bounds the time that a large fabric takes


@dataclass
class Snapshots:
    tors_per_mark: int
    side: int
    # Each is two float32 matrices in Gbps, deflated, in base 64. Epochs that are alike share one.
    pictures: list[str] = field(default_factory=list)
    epochs: list[tuple[int, int, str]] = field(default_factory=list)  # epoch, picture, outcome
    unmatched: int = 0  # epochs whose logged rows do not give their digest


def take_snapshots(
    recording: Recording, epochs: list[Epoch], reactions: Reactions, wanted: int | None
) -> Snapshots:
    fabric, first = recording.config.fabric, recording.epochs.start
    step = math.ceil(fabric.tors / MOST_SIDE)
    snapshots = Snapshots(step, math.ceil(fabric.tors / step))
    most = min(MOST_EPOCHS, max(4, _MOST_CIRCUITS // (fabric.cells * fabric.tors)))
    places: dict[str, int] = {}
    spent_bytes = 0
    for epoch in islice(_by_interest(epochs, reactions, wanted, most // 2), most):
        if (rebuilt := rebuild(recording, epoch)) is None:
            snapshots.unmatched += 1
            continue
        pair = [binned(bps, step, step) / 1e9 for bps in (rebuilt.demand_bps, rebuilt.circuits_bps)]
        picture = base64.b64encode(zlib.compress(np.array(pair, "<f4").tobytes())).decode()
        spent_bytes += 0 if picture in places else len(picture)
        if spent_bytes > BUDGET_BYTES:
            break
        outcome = outcome_phrase(epochs[epoch - first], fabric.tors)
        snapshots.epochs.append((epoch, places.setdefault(picture, len(places)), outcome))
    snapshots.pictures = list(places)
    snapshots.epochs.sort()
    return snapshots


def _by_interest(
    epochs: list[Epoch], reactions: Reactions, wanted: int | None, most_notable: int
) -> Iterator[int]:
    """Committed epochs, so ordered that any beginning covers the run and its traffic changes."""
    committed = [epoch.epoch for epoch in epochs if epoch.digest]
    notable = [e for r in reactions.measured for e in (r.reflected_epoch, r.served_epoch)]
    pairs = zip(_coarse_to_fine(committed), _coarse_to_fine(notable)[:most_notable], strict=False)
    order = chain([wanted], committed[-1:], *pairs, _coarse_to_fine(committed))
    known = set(committed)
    return (epoch for epoch in dict.fromkeys(order) if epoch is not None and epoch in known)


def _coarse_to_fine(items: list[int] | list[int | None]) -> list[int | None]:
    return [items[at] for at in sorted(range(len(items)), key=lambda at: f"{at:032b}"[::-1])]
