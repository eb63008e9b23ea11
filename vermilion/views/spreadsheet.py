"""A row for each epoch, as CSV."""

import csv
import io
import math

import msgspec

from vermilion.text.output import csv_text
from vermilion.views.epochs import Epoch, epoch_table
from vermilion.views.recording import Recording
from vermilion.views.volumes import measure_volumes


def epochs_csv(recording: Recording) -> str:
    volumes = vars(measure_volumes(recording))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*Epoch.__struct_fields__, *volumes, "clock"])
    for epoch, *sizes in zip(
        epoch_table(recording, recording.epochs), *volumes.values(), strict=True
    ):
        # A digest comes from a log, and a log may come from anyone.
        cells = [csv_text(c) if isinstance(c, str) else c for c in msgspec.structs.astuple(epoch)]
        known = [None if math.isnan(size) else round(size) for size in sizes]
        writer.writerow([*cells, *known, recording.report.clock])
    return text.getvalue()
