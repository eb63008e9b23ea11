"""A scheduler in ten lines, scored against the optimum and then run in every ToR."""

import numpy as np

import vermilion


def schedule(demand, cells):
    """Give each pair cells in proportion to its demand."""
    busiest = max(demand.sum(0).max(), demand.sum(1).max(), 1)
    return vermilion.decompose((demand * cells // busiest).astype(int), cells)


if __name__ == "__main__":
    demand = np.random.default_rng(1).pareto(1.5, (16, 16)) * 1e6
    for algorithm in (schedule, "optimal"):
        scored = vermilion.compute_schedule(demand, algorithm=algorithm)
        print(f"{scored.algorithm}: throughput {scored.throughput:.3f}")

    with vermilion.simulate(16, algorithm=schedule, traffic=demand) as cluster:
        cluster.wait(periods=5)
        print(f"{cluster.status().agreeing} of 16 ToRs agree")
