"""The warning that hosts' clocks are too far apart, as agents, `status` and the report give it."""

from collections.abc import Mapping

from controlplane.protocol.events import ClocksMeasured
from vermilion.text.units import format_time


def clock_warning(measured: Mapping[str, ClocksMeasured]) -> list[str]:
    """One sentence, on the worst pair, or none. `measured` is by the agent that measured."""
    offsets = [
        (clocks.offsets_ms.get(peer, 0), name, peer, clocks.limit_ms)
        for name, clocks in measured.items()
        for peer in clocks.too_far
    ]
    if not offsets:
        return []
    offset_ms, name, peer, limit_ms = max(offsets, key=lambda item: abs(item[0]))
    return [
        f"{peer}'s clock is {format_time(abs(offset_ms) * 1e6)} "
        f"{'ahead of' if offset_ms > 0 else 'behind'} {name}'s, and this period allows "
        f"{format_time(limit_ms * 1e6)}. Synchronize the hosts' clocks, or lengthen --period."
    ]
