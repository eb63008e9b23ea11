"""Each system's time for the collectives, from 1 MB to 1 GB.

Prints the table in docs/collectives.md.
"""

from vermilion.evaluate.fct.study import evaluate_fct
from vermilion.text.tables import markdown_table
from vermilion.text.units import format_time

SYSTEMS = ["optimal", "optimal-closed-loop", "greedy", "rotornet", "opera"]

if __name__ == "__main__":
    rows = []
    for kind in ("allreduce", "alltoall", "butterfly"):
        for size in ("1MB", "10MB", "100MB", "1GB"):
            traffic = f"{kind}:{size}"
            study = evaluate_fct(16, traffic=traffic, host_rate="400Gbps", system=SYSTEMS, jobs=1)
            bound_ns = study["results"][0]["job_bound_ns"]
            ratios = [f"{result['job_ns'] / bound_ns:.2f}" for result in study["results"]]
            rows.append([f"`{traffic}`", format_time(bound_ns), *ratios])
    print(markdown_table(["traffic", "bound", *SYSTEMS], rows))
