"""How to read a traffic file, and how much of one is read."""

from dataclasses import dataclass

from controlplane.errors import InputError, unknown

# `.npy`, JSON and compression mark themselves, so they need no name.
_LAYOUTS = (
    "matrix",
    "labelled-matrix",
    "pairs",
    "coflow",
    "htsim",
    "hpcc",
    "by-source",
    "by-destination",
)
_DECIMAL_MARKS = {"decimal-point": ".", "decimal-comma": ","}
INPUT_FORMATS = (*_LAYOUTS, *_DECIMAL_MARKS)

MAX_FILE_BYTES = 512 << 20  # once unpacked; numpy.savetxt writes 4096 ToRs in 400 MiB
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_FLOWS = 20_000_000  # generated, not read
MAX_WINDOW_ENTRIES = 1 << 26  # windows times ToRs squared, so 512 MiB of rates
MAX_LOAD = 100.0


@dataclass(frozen=True)
class ReadOptions:
    input_format: str | None = None
    """A layout, a decimal mark, or one of each as in "matrix,decimal-comma". None detects both."""
    hosts_per_rack: int = 1
    """Host h of a flow list is in rack h // hosts_per_rack."""
    window_ns: int = 60_000_000_000
    """The length of a coflow trace's windows, on the trace's clock."""

    def __post_init__(self) -> None:
        names = self._names()
        for name in names:
            if name not in INPUT_FORMATS:
                raise unknown("input format", name, INPUT_FORMATS)
        if len(names) > len({name in _LAYOUTS for name in names}):
            raise InputError(
                f"An input format has at most one layout and one decimal mark, "
                f"unlike {self.input_format!r}."
            )
        if not 1 <= self.hosts_per_rack <= 1_000_000:
            raise InputError(f"A rack has 1 to 1,000,000 hosts, not {self.hosts_per_rack}.")
        if self.window_ns < 1:
            raise InputError("A trace's window must be longer than zero.")

    def _names(self) -> list[str]:
        return (self.input_format or "").lower().replace(",", " ").split()

    @property
    def layout(self) -> str | None:
        return next((name for name in self._names() if name in _LAYOUTS), None)

    @property
    def decimal_mark(self) -> str | None:
        return next((_DECIMAL_MARKS[n] for n in self._names() if n in _DECIMAL_MARKS), None)


DEFAULT_OPTIONS = ReadOptions()
