"""Several runs side by side."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path

import msgspec

from vermilion.analysis.report import Report
from vermilion.text.phrases import few, percent, periods_or_dash, time_or_dash
from vermilion.text.terminal import printable
from vermilion.text.units import format_size, format_time
from vermilion.views.reaction import Reactions, measure_reactions
from vermilion.views.recording import Recording

_CELL_CHARACTERS = 28


class Column(msgspec.Struct):
    """One of the `runs` of `vermilion report A B --json`."""

    report: Report
    settings: dict[str, object]
    reaction: Reactions
    unfinished_flows: int | None


def column_of(recording: Recording) -> Column:
    settings = msgspec.to_builtins(recording.config)
    del settings["run_id"]
    settings = settings.pop("fabric") | settings
    reactions = measure_reactions(recording)
    return Column(recording.report, settings, reactions, recording.unfinished_flows)


def _delivered(run: Column) -> str:
    totals = run.report.bytes
    return percent(totals.delivered / totals.injected) if totals.injected else "-"


def _latency(run: Column, milliseconds: float | None) -> str:
    return "-" if milliseconds is None else f"{time_or_dash(milliseconds)} {run.report.clock}"


def _never_served(run: Column) -> str:
    raising = sum(reaction.raises_rates for reaction in run.reaction.measured)
    return f"{run.reaction.never_served:,} of {raising:,}" if raising else "-"


Rows = dict[str, Callable[[Column], str]]
_AGREEMENT: Rows = {
    "verdict": lambda run: run.report.verdict,
    "periods": lambda run: f"{run.report.periods:,} of {format_time(run.report.period_ms * 1e6)}",
    "faults": lambda run: f"{len(run.report.faults):,}",
    "periods committed": lambda run: percent(run.report.commit_rate),
    "epochs unanimous": lambda run: percent(run.report.unanimous_rate),
    "longest stall": lambda run: f"{run.report.longest_stall_periods:,} periods",
    "update latency, median": lambda run: _latency(run, run.report.update_latency_ms.p50),
    "update latency, p99": lambda run: _latency(run, run.report.update_latency_ms.p99),
}
_REACTION: Rows = {
    "reflected after, median": lambda run: periods_or_dash(run.reaction.reflected_periods.p50),
    "served after, median": lambda run: periods_or_dash(run.reaction.served_periods.p50),
    "served after, max": lambda run: periods_or_dash(run.reaction.served_periods.max),
    "never served": _never_served,
}
_BYTES: Rows = {
    "injected": lambda run: format_size(run.report.bytes.injected),
    "delivered": _delivered,
    "queued at the end": lambda run: format_size(run.report.bytes.queued),
    "lost": lambda run: format_size(run.report.bytes.lost),
}
_FLOWS: Rows = {
    "completed": lambda run: f"{run.report.flows.completed:,}",
    "unfinished": lambda run: "-" if run.unfinished_flows is None else f"{run.unfinished_flows:,}",
    "dropped": lambda run: f"{run.report.flows.dropped:,}",
    "FCT of completed, median": lambda run: time_or_dash(run.report.flows.fct_us.p50, 1e3),
    "FCT of completed, p99": lambda run: time_or_dash(run.report.flows.fct_us.p99, 1e3),
}


def _differences(runs: list[Column]) -> list[list[str]]:
    shown_below = ("periods", "wall_period_ns")
    rows = [[key, *(str(run.settings[key]) for run in runs)] for key in runs[0].settings]
    rows.append(["traffic", *(few(run.report.traffic) or "none" for run in runs)])
    return [row for row in rows if len(set(row[1:])) > 1 and row[0] not in shown_below]


def _titles(runs: list[Column]) -> list[str]:
    """The shortest ends of the folders' paths that tell them apart."""
    paths = [Path(run.report.run_dir).parts for run in runs]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [printable(str(Path(*parts[-depth:]))) for parts in paths]


def render_comparison(runs: list[Column]) -> str:
    def fill(rows: Rows) -> list[list[str]]:
        return [[label, *map(cell, runs)] for label, cell in rows.items()]

    any_flows = any(
        run.report.flows.completed or run.report.flows.dropped or run.unfinished_flows
        for run in runs
    )
    sections = {
        "Settings that differ": _differences(runs),
        "Agreement": fill(_AGREEMENT),
        "Traffic changes": fill(_REACTION) * any(run.reaction.changes for run in runs),
        "Bytes": fill(_BYTES),
        "Flows (fabric clock)": fill(_FLOWS) * any_flows,
    }
    for row in chain(*sections.values()):
        row[:] = [f"  {row[0]}", *(printable(cell, _CELL_CHARACTERS) for cell in row[1:])]
    head = ["", *_titles(runs)]
    widths = [max(map(len, cells)) for cells in zip(head, *chain(*sections.values()), strict=True)]

    def line(row: list[str]) -> str:
        return "  ".join(map(str.ljust, row, widths)).rstrip()

    lines = [line(head)]
    for title, rows in sections.items():
        lines += [title, *map(line, rows)] if rows else []
    for title, run in zip(head[1:], runs, strict=True):
        lines += [f"Warning, {title}: {printable(warning)}" for warning in run.report.warnings]
    return "\n".join(lines)
