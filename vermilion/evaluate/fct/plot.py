"""Completion times by flow size at each load, with utilization and hop counts."""

from collections import defaultdict
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.fct.settings import SYSTEMS
from vermilion.evaluate.fct.table import label, size_label
from vermilion.evaluate.figures import COLOURS, MARKERS, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(results: list[Result]) -> "Figure":
    """A row of 99th percentiles and one of medians, with a column for each load and one more."""
    loads = list(dict.fromkeys(result["load"] for result in results))
    columns = len(loads) + 1
    figure, axes = panels(2 * columns, columns, 2.5 if columns > 3 else 3.6, 2.9)
    for row, (name, title) in enumerate([("p99", "99th percentile"), ("p50", "Median")]):
        first = axes[row * columns]
        first.set_ylabel(f"{title} (µs, fabric time)")
        for panel, load in zip(axes[row * columns :], loads, strict=False):
            if panel is not first:
                panel.sharey(first)
            _times(panel, [result for result in results if result["load"] == load], name)
            if load is not None and not row:
                panel.set_title(f"Load {load * 100:g}%")
    _utilization(axes[columns - 1], results)
    busiest = max(loads, key=lambda load: load or 0)
    _hops(axes[-1], [result for result in results if result["load"] == busiest])
    return figure


def _style(result: Result) -> dict[str, Any]:
    """Systems that later ones often coincide with are wider, so that they still show."""
    place = SYSTEMS.index(result["system"])
    dashes = "--" if result["service"] == "shortest-first" else "-"
    style = {"color": COLOURS[place], "marker": MARKERS[place], "linestyle": dashes}
    width = {"optimal": 3.4, "paper": 2.2, "rotornet": 2.2}.get(result["system"], 1.0)
    return style | {"markersize": 3 + width, "linewidth": width, "fillstyle": "none"}


def _times(panel: "Axes", results: list[Result], name: str) -> None:
    for result in results:
        sizes = {at: size for at, size in enumerate(result["by_size"]) if size["flows"]}
        times_us = {at: size[f"{name}_ns"] / 1000 for at, size in sizes.items()}
        style = _style(result)
        panel.plot(list(times_us), list(times_us.values()), **style, label=label(result))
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
