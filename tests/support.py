"""Shared by the tests of the protocol, the report and the live cluster."""

import json
import time
from array import array

import psutil

from vermilion.analysis.report import analyse
from vermilion.run.folder import claim_folder
from vermilion.run.scenario import parse_fault
from vermilion.run.settings import load_settings
from vermilion.simulation.chaos import draw_traffic
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Simulator

PERIOD_NS = 100_000_000


def read_lines(folder, agent="*", event=None):
    lines = [
        json.loads(line)
        for path in sorted((folder / "logs").glob(f"{agent}.jsonl"))
        for line in path.read_text().splitlines(keepends=True)
        if line.endswith("}\n")
    ]
    return [line for line in lines if event in (None, line["event"])]


class Simulated:
    """A run on the virtual clock. Each fault is (period, action, keys); restless demand moves."""

    def __init__(self, folder, tors, faults=(), *, chaos=False, restless=False, **options):
        self.folder = folder
        plan, _ = plan_simulation(load_settings(None, tors=tors, **options), chaos=chaos)
        for serial, (period, action, keys) in enumerate(faults):
            plan.faults.append(parse_fault({"action": action, **keys}, plan.config, period, serial))
        if restless:
            plan.offerings.append(draw_traffic(plan.config))
        self.simulator = Simulator(plan, claim_folder(folder))

    def run_to(self, period):
        self.simulator.run_until(round(period * PERIOD_NS))
        return self

    def runner(self, name):
        return self.simulator.processes[name].runner

    def command(self, name, command):
        return self.runner(name).command(command, self.simulator.now)

    def analysis(self):
        self.simulator.run_until()
        return analyse(self.simulator.run)

    def report(self):
        return self.analysis().report

    def sound_report(self):
        report = self.report()
        totals = report.bytes
        assert (report.verdict, report.violations, totals.misdelivered) == ("sound", [], 0)
        assert totals.injected == totals.delivered + totals.queued + totals.lost
        assert totals.lost == sum(report.lost_by_cause.values())
        return report

    def lines(self, agent="*", event=None):
        self.simulator.run_until()
        return read_lines(self.folder, agent, event)

    def committed_periods(self):
        periods = self.analysis().periods
        return {periods.first + index for index, done in enumerate(periods.committed) if done}


def eventually(condition, what="the condition"):
    """Wait for a condition. The limit only ends a hang."""
    give_up = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < give_up, f"{what} never held"
        time.sleep(0.05)
    return result


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def pack_cells(marks, sizes):
    return array(
        "q", [size << 16 | mark for mark, size in zip(marks, sizes, strict=True)]
    ).tobytes()
