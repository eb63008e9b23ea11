"""An estimator that predicts, against the EWMA, on traffic that repeats every six periods."""

from collections import deque
from pathlib import Path

import numpy as np

import vermilion

CYCLE, AHEAD = 6, 2  # in periods: a schedule serves the second period after the one counted


class Seasonal:
    """Plan for what arrived one cycle before the period that the schedule will serve."""

    def __init__(self, tors):
        self.past = deque(maxlen=CYCLE - AHEAD + 1)

    def __call__(self, arrived, queued):
        self.past.append(arrived)
        return self.past[0]


if __name__ == "__main__":
    # Three rings in turn, for two periods each.
    np.save("rings.npy", [np.roll(np.eye(8), shift, axis=1) for shift in (1, 3, 5)])
    for name, estimator in (("EWMA", "backlog"), ("Seasonal", Seasonal)):
        cluster = vermilion.simulate(
            8, traffic=Path("rings.npy"), hold=2, load=0.4, estimator=estimator, periods=60
        )
        queued = [epoch["queued_bytes"] for epoch in cluster.finish().epochs()[12:]]
        print(f"{name}: {np.mean(queued) / 1e6:.1f} MB queued on average")
