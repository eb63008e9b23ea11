"""A row for each epoch, as CSV."""

import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import msgspec

from vermilion.text.tables import csv_table
from vermilion.views.epochs import Epoch, epoch_table
from vermilion.views.recording import Recording
from vermilion.views.volumes import Volumes, measure_volumes

_LAST_COLUMNS = ("clock", "latency_fabric_us", "timing", "compute_time_us", "run_held_ms")
_VOLUMES = tuple(field.name for field in fields(Volumes))
# Those that came later go last, so that no column has moved.
COLUMNS = (
    *(c for c in Epoch.__struct_fields__ if c not in _LAST_COLUMNS),
    *_VOLUMES,
    *_LAST_COLUMNS,
)


def epoch_rows(recording: Recording) -> Iterator[dict[str, Any]]:
    report, volumes = recording.report, vars(measure_volumes(recording))
    of_the_run = {
        "clock": report.clock,
        "timing": report.timing,
        "compute_time_us": report.compute_time_us,
        "run_held_ms": report.held_ms,
    }
    for at, epoch in enumerate(epoch_table(recording, recording.epochs)):
        sizes = {key: None if math.isnan(v[at]) else round(v[at]) for key, v in volumes.items()}
        row = msgspec.structs.asdict(epoch) | sizes | of_the_run
        yield {column: row[column] for column in COLUMNS}


def epochs_csv(recording: Recording) -> str:
    return csv_table(COLUMNS, epoch_rows(recording))
