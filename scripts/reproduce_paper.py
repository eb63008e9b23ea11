"""Runs the studies behind docs/paper-claims.md, and prints that page's tables.

Each study leaves its JSON, CSV and plot in FOLDER.
"""

import argparse
import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import fmean

from vermilion.evaluate.evaluation import Result
from vermilion.evaluate.fct import table as fct_table
from vermilion.evaluate.throughput.table import label, matrix_label
from vermilion.text.tables import markdown_table

ROOT = Path(__file__).resolve().parent.parent
PAPER = "fct --config configs/paper-fct.toml"
SHIFTING = "fct --config configs/shifting-fct.toml"
BOUNDED = "--system optimal,paper,rotor-multihop"
ADAPTIVE = "optimal-closed-loop,greedy"


def grid(corner: str, cells: Iterable[tuple[str, str, str]]) -> str:
    """A table from (row, column, text)."""
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    for row, column, text in cells:
        rows[row][column] = text
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    lines = [[name, *(row.get(column, "") for column in columns)] for name, row in rows.items()]
    return markdown_table([corner, *columns], lines)


def grouped(results: list[Result], name: Callable[[Result], str]) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[name(result)].append(result)
    return groups


def spread(results: list[Result]) -> str:
    """Each system's lowest and mean throughput, and a few of the matrices."""
    cells = []
    for system, group in grouped(results, label).items():
        cells += [
            (system, matrix_label(result["matrix"]), f"{result['throughput']:.3f}")
            for result in group
            if result["matrix"] in ("skew-0", "skew-0.1", "skew-0.5", "skew-1", "hybrid")
        ]
        values = [result["throughput"] for result in group]
        net = fmean(result["throughput_with_reconfiguration"] for result in group)
        if len(group) > 1:
            cells.append((system, "lowest", f"{min(values):.3f}"))
        cells.append((system, "mean", f"{fmean(values):.3f}"))
        cells.append((system, "mean with reconfiguration", f"{net:.3f}"))
    counts = [result["matchings"] for result in results if "matchings" in result]
    return f"{grid('system', cells)}\n\n`bvn` took {min(counts)} to {max(counts)} matchings."


def lowest(key: str, results: list[Result]) -> str:
    cells = [
        (
            system,
            f"{key.replace('tors', 'n')} = {number}",
            f"{min(result['throughput'] for result in points):.3f}",
        )
        for system, group in grouped(
            results, lambda r: r["system"] if key == "k" else label(r)
        ).items()
        for number, points in grouped(group, lambda result: str(result[key])).items()
    ]
    return grid("lowest throughput", cells)


def by_load(results: list[Result]) -> str:
    measures: dict[str, Callable[[Result], str]] = {
        "under 100 kB": lambda result: fct_table.times(result["by_size"][0]),
        "10 MB up": lambda result: fct_table.times(result["by_size"][-1]),
        "utilization, hops": lambda r: f"{r['downlink_utilization']:.1%}, {r['mean_hops']:.2f}",
        "unfinished": lambda result: f"{result['unfinished']:,} of {result['flows']:,}",
    }
    return "\n\n".join(
        grid(name, ((r["system"], f"load {r['load']:.0%}", measure(r)) for r in results))
        for name, measure in measures.items()
    )


STUDIES: dict[str, tuple[str, Callable[[list[Result]], str]]] = {
    "throughput-16": ("throughput 16", spread),
    "throughput-48": ("throughput 48", spread),
    "throughput-k": (
        "throughput 16 --k 2,3,4,6,8,12,16 --system optimal,paper",
        lambda results: lowest("k", results),
    ),
    "throughput-n": (
        f"throughput 8,16,32,48,64,128 {BOUNDED}",
        lambda results: lowest("tors", results),
    ),
    "facebook": ("throughput 32 --window 60s --traffic", spread),
    "fct": (PAPER, by_load),
    "fct-opera-direct": (
        f"{PAPER} --load 60% --system opera --opera-bulk direct",
        fct_table.load_table,
    ),
    "fct-shifting": (SHIFTING, fct_table.load_table),
    "fct-shifting-fast": (
        f"{SHIFTING} --shift 1ms --system {ADAPTIVE},rotornet",
        fct_table.load_table,
    ),
    "fct-slow-greedy": (
        f"{SHIFTING} --system greedy --greedy-interval 120us",
        fct_table.load_table,
    ),
    "fct-uniform": (f"{PAPER} --traffic uniform --load 40%", fct_table.load_table),
    "fct-shortest-first": (
        f"{PAPER} --load 60% --service shortest-first --system optimal,greedy,rotornet",
        fct_table.load_table,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the studies behind docs/paper-claims.md.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", metavar="study", help=", ".join(STUDIES))
    parser.add_argument("--trace", type=Path, help="Coflow-Benchmark's FB2010-1Hr-150-0.txt")
    parser.add_argument("--jobs")
    options = parser.parse_intermixed_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()}; choose from {', '.join(STUDIES)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.studies or STUDIES:
        line, summarize = STUDIES[name]
        arguments = line.split()
        if name == "facebook":
            if not options.trace:
                print("The facebook study is left out, since it needs --trace.", file=sys.stderr)
                continue
            arguments.append(str(options.trace.resolve()))
        stem = options.folder.resolve() / name
        arguments += ["--json", "--csv", f"{stem}.csv", "--plot", f"{stem}.png"]
        arguments += ["--jobs", options.jobs] if options.jobs else []
        command = [sys.executable, "-m", "vermilion", "evaluate", *arguments]
        run = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
        if run.returncode:
            sys.exit(run.returncode)
        stem.with_suffix(".json").write_bytes(run.stdout)
        table = summarize(json.loads(run.stdout)["results"])
        print(f"## {name}\n\n`vermilion evaluate {line}`\n\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
