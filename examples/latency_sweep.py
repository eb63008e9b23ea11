"""Update latency against computing time, drawn in latency.png."""

from matplotlib.figure import Figure

import vermilion

times_us = [0, 10, 20, 40, 60, 80, 120]
rows = vermilion.sweep(
    16, vary={"compute_time": [f"{time}us" for time in times_us]}, traffic="ring", periods=30
)
latencies_us = [row["report"]["update_latency_fabric_us"]["p50"] for row in rows]
for time_us, latency_us in zip(times_us, latencies_us, strict=True):
    print(f"computing {time_us} µs: updates take {latency_us:g} µs")

figure = Figure(layout="constrained")
axes = figure.add_subplot(xlabel="Computing time, µs", ylabel="Median update latency, µs")
axes.plot(times_us, latencies_us, "o")
axes.set_ylim(bottom=0)
figure.savefig("latency.png")
