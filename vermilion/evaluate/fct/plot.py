"""Completion times by flow size at each load, with utilization and hop counts."""

from collections import defaultdict
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.fct.settings import SYSTEMS
from vermilion.evaluate.fct.table import label, percentile_name, size_label
from vermilion.evaluate.figures import COLOURS, MARKERS, literal, panels
from vermilion.text.units import format_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(results: list[Result], shown: list[str], *, with_job: bool) -> "Figure":
    """Rows for the highest and lowest percentile, with a column for each load and one more."""
    others = dict.fromkeys(r["system"] for r in results if r["system"] not in SYSTEMS)
    places = {name: place for place, name in enumerate([*SYSTEMS, *others])}
    results = [result | {"place": places[result["system"]]} for result in results]
    if with_job:
        return _jobs(results)
    loads = list(dict.fromkeys(result["load"] for result in results))
    columns = len(loads) + 1
    figure, axes = panels(2 * columns, columns, 2.5 if columns > 3 else 3.6, 2.9)
    percents = {*shown, "50"} if len(shown) == 1 else shown
    for row, percent in enumerate([max(percents, key=float), min(percents, key=float)]):
        first = axes[row * columns]
        first.set_ylabel(f"{percentile_name(percent).capitalize()} (µs, fabric time)")
        for panel, load in zip(axes[row * columns :], loads, strict=False):
            if panel is not first:
                panel.sharey(first)
            _times(panel, [result for result in results if result["load"] == load], f"p{percent}")
            if load is not None and not row:
                panel.set_title(f"Load {load * 100:g}%")
    _utilization(axes[columns - 1], results)
    busiest = max(loads, key=lambda load: load or 0)
    _hops(axes[-1], [result for result in results if result["load"] == busiest])
    return figure


def _style(result: Result) -> dict[str, Any]:
    """Systems that later ones often coincide with are wider, so that they still show."""
    turn, place = divmod(result["place"], len(COLOURS))
    dashes = "--" if result["service"] == "shortest-first" else "-."[: 1 + turn]
    marker = MARKERS[(place + 3 * turn) % len(MARKERS)]
    style = {"color": COLOURS[place - turn], "marker": marker, "linestyle": dashes}
    width = {"optimal": 3.4, "paper": 2.2, "rotornet": 2.2}.get(result["system"], 1.0)
    return style | {"markersize": 3 + width, "linewidth": width, "fillstyle": "none"}


def _jobs(results: list[Result]) -> "Figure":
    figure, [panel] = panels(1, 1, 7, 1 + 0.3 * len(results))
    for row, result in enumerate(results):
        job_ns = result["job_ns"]
        bar = panel.barh(-row, (job_ns or 0) / 1000, color=_style(result)["color"])
        panel.bar_label(bar, ["unfinished" if job_ns is None else format_time(job_ns)], padding=3)
    panel.axvline(results[0]["job_bound_ns"] / 1000, color="black", ls=":", label="lower bound")
    panel.set_yticks(range(0, -len(results), -1), [literal(label(result)) for result in results])
    panel.set_xlabel("Job (µs, fabric time)")
    panel.margins(x=0.15)
    panel.grid(visible=False)
    return figure


def _times(panel: "Axes", results: list[Result], name: str) -> None:
    for result in results:
        sizes = {at: size for at, size in enumerate(result["by_size"]) if size["flows"]}
        times_us = {at: size[f"{name}_ns"] / 1000 for at, size in sizes.items()}
        style = _style(result)
        panel.plot(list(times_us), list(times_us.values()), **style, label=literal(label(result)))
        for at, size in sizes.items():
            if size[f"{name}_is_lower_bound"]:
                arrow: dict[str, Any] = {"marker": r"$\uparrow$", "markersize": 11, "ls": ""}
                panel.plot(at, times_us[at], color="black", **arrow, label="lower bound")
    ticks = [size_label(size) for size in results[0]["by_size"]]
    panel.set_xticks(range(len(ticks)), ticks, fontsize=7, rotation=30, ha="right")
    if results[0]["flows"]:
        panel.set_yscale("log")


def _utilization(panel: "Axes", results: list[Result]) -> None:
    series: dict[str, list[Result]] = defaultdict(list)
    for result in sorted(results, key=lambda result: result["load"] or 0):
        series[label(result)].append(result)
    one_load = len(series) == len(results)
    for place, points in enumerate(series.values()):
        used = [point["downlink_utilization"] * 100 for point in points]
        style = _style(points[0])
        if one_load:
            hatch = "//" if style["linestyle"] == "--" else None
            panel.bar(place, used, color=style["color"], hatch=hatch, ec="white")
            panel.set_xticks([])
        else:
            panel.plot([point["load"] * 100 for point in points], used, **style)
            panel.set_xlabel("Load (%)")
    panel.set(ylabel="Downlink utilization (%)", ylim=(0, None))


def _hops(panel: "Axes", results: list[Result]) -> None:
    longest = max(2, *(len(result["hop_shares"]) for result in results))
    for result in results:
        if shares := result["hop_shares"]:
            shares = shares + [0] * (longest - len(shares))
            totals = [share * 100 for share in accumulate(shares)]
            panel.plot(totals, drawstyle="steps-post", **_style(result))
    at_load = "" if results[0]["load"] is None else f" at load {results[0]['load'] * 100:g}%"
    panel.set(xlabel=f"Hops{at_load}", ylabel="Bytes, cumulative (%)")
    panel.locator_params(axis="x", integer=True)
