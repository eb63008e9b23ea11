"""Completion times as text, and as rows for a spreadsheet."""

from collections.abc import Iterator
from itertools import groupby

from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.fct.inputs import Inputs
from vermilion.text.tables import markdown_table
from vermilion.text.terminal import printable
from vermilion.text.units import format_rate, format_size, format_time

_CASE = ("system", "service", "load")
_SIZE = (
    "from_bytes",
    "below_bytes",
    "flows",
    "unfinished",
    "p50_ns",
    "p50_is_lower_bound",
    "p99_ns",
    "p99_is_lower_bound",
)
_WHOLE_RUN = ("downlink_utilization", "uplink_utilization", "mean_hops")
COLUMNS = (*_CASE, *_SIZE, *_WHOLE_RUN)


def csv_rows(results: list[Result]) -> Iterator[Result]:
    for result in results:
        for size in result["by_size"]:
            yield {key: result[key] for key in (*_CASE, *_WHOLE_RUN)} | size


def label(result: Result) -> str:
    shortest_first = result["service"] == "shortest-first"
    return f"{result['system']}, shortest first" if shortest_first else str(result["system"])


def size_label(size: Result) -> str:
    low, high = size["from_bytes"], size["below_bytes"]
    if high is None:
        return f"{format_size(low)} up" if low else "all"
    return f"{format_size(low)} to {format_size(high)}" if low else f"under {format_size(high)}"


def tables(results: list[Result], inputs: Inputs, drain_ns: int) -> str:
    setup, fabric = inputs.setup, inputs.setup.fabric
    shifts = f", shifting every {format_time(inputs.shift_ns)}" if inputs.shift_ns else ""
    parts = [
        f"{fabric.tors} ToRs, {fabric.switches} switches, k = {fabric.k}, {setup.hosts} hosts at "
        f"{format_rate(setup.host_bps)}. Traffic: {printable(inputs.name)}{shifts}.\n"
        f"Flows start within {format_time(inputs.arrivals_ns)} and have "
        f"{format_time(drain_ns)} more to finish.\n"
        "Completion times by flow size are median / 99th percentile, in fabric time.\n"
        "Use is of the hosts' downlinks / the ToRs' uplinks."
    ]
    for load, group in groupby(results, lambda result: result["load"]):
        rows = list(group)
        count = f"{rows[0]['flows']:,} flow{'s' * (rows[0]['flows'] != 1)}"
        parts.append(count if load is None else f"Load {load * 100:g}%, {count}")
        parts.append(load_table(rows))
    if any(result["unfinished"] for result in results):
        parts.append("A time marked >= is a lower bound, which unfinished flows could raise.")
    return "\n\n".join(parts)


def load_table(results: list[Result]) -> str:
    sizes = map(size_label, results[0]["by_size"])
    return markdown_table(["system", *sizes, "use", "hops", "unfinished"], map(_row, results))


def times(size: Result) -> str:
    return f"{_time(size, 'p50')} / {_time(size, 'p99')}" if size["flows"] else "no flows"


def _row(result: Result) -> list[str]:
    use = f"{result['downlink_utilization']:.1%} / {result['uplink_utilization']:.1%}"
    hops = "" if result["mean_hops"] is None else f"{result['mean_hops']:.2f}"
    return [label(result), *map(times, result["by_size"]), use, hops, f"{result['unfinished']:,}"]


def _time(size: Result, name: str) -> str:
    return (">=" if size[f"{name}_is_lower_bound"] else "") + format_time(size[f"{name}_ns"])
