"""How to read a traffic file, and how much of one is read."""

from dataclasses import dataclass

from controlplane.errors import InputError, unknown

# `.npy`, JSON and compression mark themselves, so they need no name.
INPUT_FORMATS = ("matrix", "labelled-matrix", "pairs", "coflow", "htsim", "hpcc")

MAX_FILE_BYTES = 512 << 20  # once unpacked; numpy.savetxt writes 4096 ToRs in 400 MiB
MAX_FLOWS = 20_000_000
MAX_WINDOW_ENTRIES = 1 << 26  # windows times ToRs squared, so 512 MiB of rates
MAX_LOAD = 100.0


@dataclass(frozen=True)
class ReadOptions:
    input_format: str | None = None
    """One of INPUT_FORMATS, or None to detect it."""
    hosts_per_rack: int = 1
    """Host h of a flow list is in rack h // hosts_per_rack."""
    window_ns: int = 60_000_000_000
    """The length of a coflow trace's windows, on the trace's clock."""

    def __post_init__(self) -> None:
        if self.input_format not in (None, *INPUT_FORMATS):
            raise unknown("input format", self.input_format, INPUT_FORMATS)
        if not 1 <= self.hosts_per_rack <= 1_000_000:
            raise InputError(f"A rack has 1 to 1,000,000 hosts, not {self.hosts_per_rack}.")
        if self.window_ns < 1:
            raise InputError("A trace's window must be longer than zero.")


DEFAULT_OPTIONS = ReadOptions()
