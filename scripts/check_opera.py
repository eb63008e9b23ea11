"""Our Opera beside its authors' packet-level results, on their flow lists.

Prints the table in docs/evaluation.md. FOLDER holds opera-websearch-LOAD.flows.xz for each load,
and opera-websearch-results.csv with the columns load_percent, from_bytes, p50_us and p99_us.
"""

import argparse
import csv
from pathlib import Path

from vermilion.evaluate.fct.study import evaluate_fct
from vermilion.evaluate.fct.table import size_label
from vermilion.text.tables import markdown_table

# A slot's length follows from their topology file, which is not published, so both ends are run.
MODELS = {
    "fluid, 60.5 µs": ("50.5us", None),
    "packets, 60.5 µs": ("50.5us", 1500),
    "packets, 100.9 µs": ("90.9us", 1500),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare our Opera with its authors' results.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with (folder / "opera-websearch-results.csv").open() as file:
        theirs = {
            (row["load_percent"], int(row["from_bytes"])): row for row in csv.DictReader(file)
        }
    rows = []
    for load in dict.fromkeys(load for load, _ in theirs):
        for model, (send_time, packet_size) in MODELS.items():
            [result] = evaluate_fct(
                108,
                switches=6,
                hosts_per_rack=6,
                link_rate="10Gbps",
                system="opera",
                send_time=send_time,
                reconfigure_time="10us",
                opera_cutoff="30MB",
                packet_size=packet_size,
                traffic=folder / f"opera-websearch-{load}.flows.xz",
            )["results"]
            rows.append([f"{load}%", model])
            for size in result["by_size"]:
                their = theirs[load, size["from_bytes"]]
                ratios = (1000 * float(their[f"{p}_us"]) / size[f"{p}_ns"] for p in ("p50", "p99"))
                rows[-1].append(" / ".join(f"{ratio:.2f}" for ratio in ratios))
    print(markdown_table(["load", "model, slot", *map(size_label, result["by_size"])], rows))


if __name__ == "__main__":
    main()
