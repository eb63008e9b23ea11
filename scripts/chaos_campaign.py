"""Runs chaos seeds on small fabrics. Exits with 1, and prints each replay command, if any fails."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from rich.console import Console
from rich.progress import track

from vermilion.verification.campaign import run_trial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    failed = faults = epochs = 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        trials = pool.map(run_trial, seeds, chunksize=10)
        for trial in track(
            trials, "Seeds", len(seeds), console=Console(stderr=True), disable=not os.isatty(2)
        ):
            faults, epochs = faults + trial.faults, epochs + trial.epochs
            if trial.problems:
                failed += 1
                print(f"{trial.command}\n    {trial.problems[0]}", flush=True)
    print(f"{len(seeds):,} seeds, {faults:,} fault events, {epochs:,} epochs: {failed:,} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
