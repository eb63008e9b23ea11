"""Each ToR's value as it changes from period to period, such as its row."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from tempfile import SpooledTemporaryFile
from weakref import finalize

_IN_MEMORY_BYTES = 32 << 20


class PerTorHistory:
    """Values of one length. They go to a temporary file once there are many."""

    def __init__(self, value_bytes: int) -> None:
        self._value_bytes = value_bytes
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115, closed just below
        finalize(self, self._file.close)
        self._count = 0
        self._periods: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self._places: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))

    def add(self, tor: int, period: int, value: bytes) -> None:
        """All adding comes before any reading. A damaged or out-of-order value is left out."""
        periods = self._periods[tor]
        if len(value) == self._value_bytes and (not periods or periods[-1] <= period):
            self._file.write(value)
            periods.append(period)
            self._places[tor].append(self._count)
            self._count += 1

    def at(self, tor: int, period: int) -> bytes | None:
        """The last value from that period or before."""
        if not (later := bisect_right(self._periods[tor], period)):
            return None
        self._file.seek(self._places[tor][later - 1] * self._value_bytes)
        return self._file.read(self._value_bytes)

    def since(self, tor: int, period: int) -> int:
        """When the value that `at` gives was set."""
        later = bisect_right(self._periods[tor], period)
        return self._periods[tor][later - 1] if later else period
