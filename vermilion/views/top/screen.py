"""One frame of the live view, as lines that fit the terminal."""

from vermilion.client.status import ClusterStatus
from vermilion.text.heatmap import heatmap, side_by_side
from vermilion.text.phrases import counted, name_ranges, time_or_dash
from vermilion.text.terminal import printable
from vermilion.text.units import format_rate, format_size
from vermilion.views.top.watcher import Sample

_LABEL = 9
_TEXT_LINES = 5  # one more, and 32 ToRs without colour would lose more detail on 24 lines
_SMALLEST_MAP = 14, 5
# The shapes differ as well as the colours, which are blue, orange and white on dark red.
_MARKS = {"unanimous": ("=", "38;5;74"), "majority": ("m", "38;5;214"), "skipped": ("X", "97;41")}


def draw_frame(sample: Sample, width: int, height: int, *, colour: bool, hint: str) -> list[str]:
    status, room = sample.status, max(1, width - _LABEL)
    latency = printable(_latency(status), room)
    rows = [
        ("Epochs", _strip(sample.outcomes, room, colour)),
        ("Latency", latency + _key(room - len(latency), colour)),
        ("Traffic", printable(_traffic(sample), room)),
        ("Agents", printable(_agents(status, room), room)),
    ]
    header = _header(status)
    if len(header) + len(hint) + 2 <= width:
        header += hint.rjust(width - len(header))
    lines = [
        printable(header, width),
        *_maps(sample, width, height - _TEXT_LINES, colour),
        *(f"{label:<{_LABEL}}{text}".rstrip() for label, text in rows),
    ]
    return lines[:height]


def _header(status: ClusterStatus) -> str:
    fabric = f"{status.tors} ToRs, {counted(status.switches, 'switch')}"
    if status.epoch is None:
        return f"{fabric}   period {status.period:,}   no epoch: the plain rotor"
    agreement = f"epoch {status.epoch:,}: {status.agreeing} of {status.tors} agree"
    return f"{fabric}   period {status.period:,}   {agreement}"


def _maps(sample: Sample, width: int, height: int, colour: bool) -> list[str]:
    half = (width - 2) // 2
    if half < _SMALLEST_MAP[0] or height < _SMALLEST_MAP[1]:
        return []
    if sample.maps_bps is None:
        return [printable("No ToR that answers holds the running schedule.", width)]
    left, right = (
        heatmap(bps, title=title, describe=format_rate, width=half, height=height, colour=colour)
        for title, bps in zip(("Demand", "Circuits"), sample.maps_bps, strict=True)
    )
    # The blank line fixes the right map's place, however long the left one's legend is.
    return side_by_side(f"{left}\n{' ' * half}", right).splitlines()[:height]


def _mark(outcome: str | None, colour: bool) -> str:
    if outcome is None:
        return " "
    symbol, style = _MARKS[outcome]
    return f"\x1b[{style}m{symbol}\x1b[0m" if colour else symbol


def _strip(outcomes: dict[int, str], room: int, colour: bool) -> str:
    """The newest is at the right edge, above the key."""
    if not outcomes:
        return printable("none yet", room)
    newest = max(outcomes)
    return "".join(_mark(outcomes.get(e), colour) for e in range(newest - room + 1, newest + 1))


def _key(room: int, colour: bool) -> str:
    spare = room - sum(len(outcome) + 4 for outcome in _MARKS)
    key = "".join(f"  {_mark(outcome, colour)} {outcome}" for outcome in _MARKS)
    return " " * spare + key if spare >= 0 else ""


def _latency(status: ClusterStatus) -> str:
    if status.update_latency_ms is None:
        return "no update yet"
    median = time_or_dash(status.update_latency_ms)
    return f"{median} wall clock, {status.update_latency_periods:.2f} periods"


def _traffic(sample: Sample) -> str:
    queued = f"{format_size(sample.status.bytes['queued'])} queued"
    if sample.rates_bps is None:
        return f"{queued}; measuring rates"
    offered, delivered = map(format_rate, sample.rates_bps)
    return f"{offered} offered, {delivered} delivered (fabric clock), {queued}"


def _agents(status: ClusterStatus, room: int) -> str:
    """Names where they fit, and counts where they do not, so that no kind of trouble is cut off."""
    kinds = {kind: getattr(status, kind) for kind in ("down", "paused", "lagging", "outvoted")}
    texts = {kind: f"{kind}: {name_ranges(names)}" for kind, names in kinds.items() if names}
    for kind in sorted(texts, key=lambda kind: -len(texts[kind])):
        if len("; ".join(texts.values())) > room:
            texts[kind] = f"{len(kinds[kind])} {kind}"
    parts = list(texts.values()) or ["all up and in step"]
    parts += ["the machine is overloaded"] * bool(status.warnings)
    return "; ".join(parts + [fault.partition(": ")[2] for fault in reversed(status.faults)])
