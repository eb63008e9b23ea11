"""Measures what a cluster costs as it grows. It prints Markdown, and needs an idle Linux."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import psutil
from bare_messaging import Exchange, bare_cluster
from machine import Steal

import vermilion
from controlplane.model.fabric import Fabric
from controlplane.runtime.link import Frame
from vermilion.run.folder import claim_folder
from vermilion.run.machine import cores, default_period_ns
from vermilion.run.settings import load_settings
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Process, Simulator

# Every link is busy in every phase, and the schedule has work to do.
LOAD: dict[str, Any] = {"traffic": "skew-0.5", "load": 0.55}
WARM_UP_PERIODS = 5  # in which forked agents copy the pages that they write to
ROUND_S = 3
STEPS = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
PERIODS_MS = [step * scale for scale in (1, 10, 100) for step in STEPS]


class Counting(Simulator):
    """Notes the size of every message that the agents send."""

    sizes: dict[bool, list[int]]

    def _send(self, process: Process, frames: list[Frame]) -> None:
        self.sizes[process.runner.name.startswith("tor")] += [len(frame.data) for frame in frames]
        super()._send(process, frames)


def messages(tors: int, pace: str = "phase") -> tuple[list[int], list[int]]:
    """The sizes of one steady period's messages, up and down."""
    plan, _ = plan_simulation(load_settings(None, tors=tors, pace=pace, periods=5, **LOAD))
    with tempfile.TemporaryDirectory() as folder:
        simulator = Counting(plan, claim_folder(Path(folder)))
        for period in (3, 4):
            simulator.sizes = {True: [], False: []}
            simulator.run_until(period * plan.config.wall_period_ns - 1)
    return simulator.sizes[True], simulator.sizes[False]


def cpu_ms_a_period(pids: list[int], period_s: float, periods: int) -> float:
    def cpu_ns() -> int:  # from the scheduler, since clock ticks are too coarse for one agent
        stats = (path for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))
        return sum(int(path.read_text().split()[0]) for path in stats)

    before, began = cpu_ns(), time.monotonic()
    time.sleep(periods * period_s)
    return (cpu_ns() - before) / 1e6 / ((time.monotonic() - began) / period_s)


class Cost(NamedTuple):
    period_ms: float
    commit_rate: float
    cpu_ms: float  # a period
    memory_mb: float  # the largest agent's proportional set size


def measure(tors: int, periods: int, **options: Any) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        with vermilion.launch(tors, run_dir=folder, **LOAD, **options) as cluster:
            cluster.wait(WARM_UP_PERIODS)
            status = cluster.status()
            pids = list(status.pids.values())
            cpu_ms = cpu_ms_a_period(pids, status.period_ms / 1000, periods)
            largest = max(psutil.Process(pid).memory_full_info().pss for pid in pids)
        return Cost(status.period_ms, cluster.report()["commit_rate"], cpu_ms, largest / 1e6)


def cost_row(tors: int, pace: str, rounds: int) -> str:
    """The cluster and its bare twin take turns, because the machine's speed drifts."""
    up, down = messages(tors, pace)
    period_s = default_period_ns(Fabric(tors), pace, "optimal") / 1e9
    periods = max(5, round(ROUND_S / period_s))
    exchange = Exchange(tors, 4, period_s, round(mean(up)), round(mean(down)))
    costs, bare_ms = [], []
    for _ in range(rounds):
        costs.append(measure(tors, periods, pace=pace))
        if pace == "phase":
            with bare_cluster(exchange) as pids:
                bare_ms.append(cpu_ms_a_period(pids, period_s, periods))
    bare = "| |"
    if bare_ms:
        ratios = [ours.cpu_ms / theirs for ours, theirs in zip(costs, bare_ms, strict=True)]
        bare = f"| {median(bare_ms):.1f} ms | {median(ratios):.2f}"
        bare += f" ({min(ratios):.2f} to {max(ratios):.2f})"
    return (
        f"| {tors} | {pace} | {period_s * 1000:g} ms | {mean(c.commit_rate for c in costs):.1%} "
        f"| {len(up) + len(down):,} | {median(c.cpu_ms for c in costs):.1f} ms {bare} "
        f"| {max(c.memory_mb for c in costs):.1f} MB"
    )


def cost(arguments: argparse.Namespace) -> None:
    print(
        "| ToRs | pace | period | commits | messages | CPU | bare CPU | ratio | memory | stolen |"
    )
    print("|---|---|---|---|---|---|---|---|---|---|")
    steal = Steal()
    cases = [(tors, "phase") for tors in arguments.tors] + [(32, "slot")] * arguments.slot
    for tors, pace in cases:
        rounds = arguments.rounds if tors <= 64 and pace == "phase" else min(arguments.rounds, 3)
        print(f"{cost_row(tors, pace, rounds)} | {steal.since_last()} |", flush=True)


def trial(tors: int, period_ms: int, periods: int) -> Any:
    """The report. A hopeless run may end before its first epoch, so this waits for none."""
    options = {**LOAD, "period": f"{period_ms}ms", "periods": periods + 1}
    command = [sys.executable, "-m", "vermilion", "launch", str(tors), "--json"]
    command += [f"--{name}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run([*command, "--run-dir", folder], capture_output=True, check=False)
    report = json.loads(ended.stdout)
    print(
        f"{tors} ToRs, {periods} periods of {period_ms} ms: {report['verdict']}, "
        f"commit rate {report['commit_rate']}",
        file=sys.stderr,
    )
    return report


def shortest(arguments: argparse.Namespace) -> None:
    """Climbs from a period that is too short. A short trial weeds out the hopeless ones."""
    print("| ToRs | default period | shortest with 99% commits | dark steps there | stolen |")
    print("|---|---|---|---|---|")
    steal = Steal()
    for tors in arguments.tors:
        default_ms = default_period_ns(Fabric(tors), "phase", "optimal") // 10**6
        least_ms = measure(tors, 3).cpu_ms / cores()  # with every core busy all the time
        found = "none tried | "
        for period_ms in (period for period in PERIODS_MS if period >= least_ms):
            for periods in (10, 100):
                report = trial(tors, period_ms, periods)
                if (report["commit_rate"] or 0) < 0.99:
                    break
            else:
                found = f"{period_ms} ms | {report['dark_steps'] / (tors * 4 * 2 * 101):.1%}"
                break
        print(f"| {tors} | {default_ms} ms | {found} | {steal.since_last()} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["cost", "shortest"])
    parser.add_argument("--tors", type=int, nargs="*", default=[8, 16, 32, 64, 128, 256])
    parser.add_argument("--rounds", type=int, default=9, help="at most 3 for the slow cases")
    parser.add_argument("--no-slot", dest="slot", action="store_false", help="skip --pace slot")
    arguments = parser.parse_args()
    {"cost": cost, "shortest": shortest}[arguments.table](arguments)


if __name__ == "__main__":
    main()
