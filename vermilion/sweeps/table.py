"""A sweep's rows as a table for the terminal, as CSV, and as a plot."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from vermilion.evaluate.figures import COLOURS, MARKERS, literal, panels
from vermilion.sweeps.grid import name_point
from vermilion.text.tables import csv_table, markdown_table
from vermilion.text.terminal import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
_MOST_NOTES = 10


class Column(NamedTuple):
    title: str
    read: Callable[[Row], float | None]
    form: str = ".1f"


def _percent(part: float | None, whole: float | None = 1) -> float | None:
    return 100 * part / whole if part is not None and whole else None


COLUMNS = (
    Column("commits, %", lambda r: _percent(r["commit_rate"])),
    Column("update p50, fabric µs", lambda r: r["update_latency_fabric_us"]["p50"]),
    Column("delivered, %", lambda r: _percent(r["bytes"]["delivered"], r["bytes"]["injected"])),
    Column("lost, %", lambda r: _percent(r["bytes"]["lost"], r["bytes"]["injected"]), ".3g"),
    # Completion times are of the flows that completed, so the one never shows without the other.
    Column(
        "flows completed, %", lambda r: _percent(r["flows"]["completed"], r["flows"]["offered"])
    ),
    Column("their FCT p99, µs", lambda r: r["flows"]["fct_us"]["p99"]),
)


def _value(row: Row, column: Column) -> float | None:
    return column.read(row["report"]) if "report" in row else None


def _is_broken(row: Row) -> bool:
    return "report" in row and row["report"]["verdict"] == "broken"


def _measured(rows: list[Row]) -> list[Column]:
    return [c for c in COLUMNS if any(_value(row, c) is not None for row in rows)]


def render_table(rows: list[Row], keys: list[str]) -> str:
    columns, lines = _measured(rows), []
    for row in rows:
        values = [(_value(row, column), column.form) for column in columns]
        verdict = row["report"]["verdict"] if "report" in row else "error"
        figures = ["-" if value is None else format(value, form) for value, form in values]
        lines.append([*(str(row[key]) for key in keys), verdict, *figures])
    return markdown_table([*keys, "verdict", *(c.title for c in columns)], lines, len(keys) + 1)


def notes_on(rows: list[Row], keys: list[str]) -> list[str]:
    """Each error and warning once, with the points that had it."""
    points: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for row in rows:
        notes = [("error", row["error"])] if "error" in row else []
        if _is_broken(row):
            names = dict.fromkeys(item["invariant"] for item in row["report"]["violations"])
            notes = [("error", f"The run broke {', '.join(names)}, so its figures are unsound.")]
        for note in notes or [("warning", text) for text in row["report"]["warnings"]]:
            points[note].append(name_point({key: row[key] for key in keys}))
    lines: list[str] = []
    for (kind, text), where in sorted(points.items(), key=lambda item: item[0][0])[:_MOST_NOTES]:
        more = f" and {len(where) - 1} more" * (len(where) > 1)
        place = "every point" if len(where) == len(rows) > 1 else where[0] + more
        lines += map(printable, f"{kind}: at {place}: {text}".split("\n"))
    if len(points) > _MOST_NOTES:
        lines.append(f"warning: {len(points) - _MOST_NOTES} more are in --csv and --json.")
    return lines


def render_csv(rows: list[Row], keys: list[str]) -> str:
    """The report's keys are joined with dots, and its lists with semicolons."""
    flat = [
        _flat(row.get("report", {})) | {key: row.get(key) for key in (*keys, "error")}
        for row in rows
    ]
    columns = dict.fromkeys([*keys, "error", *(key for row in flat for key in row)])
    return csv_table(list(columns), flat)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Row:
    flat: Row = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            items = (", ".join(map(str, i.values())) if isinstance(i, dict) else i for i in value)
            flat[prefix + key] = "; ".join(map(str, items))
        elif key != "run_dir":
            flat[prefix + key] = value
    return flat


def draw(rows: list[Row], keys: list[str]) -> "Figure":
    """The first key runs along the x axis, and seeds give a mean with a bar from least to most."""
    across, *others = [key for key in keys if key != "seed"] or keys
    places = list(dict.fromkeys(row[across] for row in rows))
    numeric = all(isinstance(place, int | float) for place in places)
    lines: defaultdict[str, defaultdict[float, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        name = ", ".join(literal(f"{key}={row[key]}") for key in others) or "simulated"
        lines[name][row[across] if numeric else places.index(row[across])].append(row)
    columns = _measured(rows) or list(COLUMNS[:1])
    figure, axes = panels(len(columns), 2, 4.5, 2.8)
    for column, panel in zip(columns, axes, strict=True):
        for number, (name, line) in enumerate(lines.items()):
            xs = sorted(line)
            known = [[v for row in line[x] if (v := _value(row, column)) is not None] for x in xs]
            seeds = [values or [math.nan] for values in known]
            colour = COLOURS[number % len(COLOURS)]
            marker = MARKERS[(number + number // len(COLOURS)) % len(MARKERS)]
            panel.plot(xs, list(map(fmean, seeds)), color=colour, marker=marker, label=name)
            panel.vlines(xs, list(map(min, seeds)), list(map(max, seeds)), colour)
        if not numeric:
            panel.set_xticks(range(len(places)), [literal(str(place)) for place in places])
        panel.set(xlabel=across, ylabel=column.title)
        panel.set_ylim(0, 1.08 * max((_value(row, column) or 0 for row in rows), default=0) or 1)
    notes = ["Means over seeds, with bars from least to most."] * ("seed" in keys != [across])
    if failed := sum("error" in row for row in rows):
        notes.append(f"{failed} of {len(rows)} points failed, and are left out.")
    if broken := sum(map(_is_broken, rows)):
        notes.append(f"{broken} of {len(rows)} points broke an invariant.")
    if warned := sum(bool(row["report"]["warnings"]) for row in rows if "report" in row):
        notes.append(f"{warned} of {len(rows)} points have warnings.")
    figure.suptitle(" ".join(notes), fontsize="medium", wrap=True)
    return figure
