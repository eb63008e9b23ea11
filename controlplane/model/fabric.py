"""The shape and speed of the optical fabric. Times here are fabric time."""

from typing import Annotated

import msgspec

from controlplane.model.errors import InputError
from controlplane.model.setting import Setting

MAX_TORS = 4096
MAX_SWITCHES = 1024
MAX_K = 256
MAX_CIRCUITS = 1 << 26  # entries in one schedule


class Fabric(msgspec.Struct, frozen=True):
    """`tors` ToRs, each with one uplink to each of `switches` rotor switches.

    Cell c of a period is slot c // switches on switch c % switches. The first tors - 1 cells are
    the round-robin phase: in cell c, ToR i reaches ToR (i + c + 1) % tors.
    """

    tors: Annotated[int, Setting("tors", "count", "The number of ToRs.", 2, metavar="N")]
    switches: Annotated[int, Setting("switches", "count", "Rotor switches.", 1, metavar="D")] = 4
    k: Annotated[
        int, Setting("k", "count", "A period has K times N matchings.", 1, metavar="K")
    ] = 3
    link_bps: Annotated[int, Setting("link_rate", "rate", "Of one uplink.", "1Mbps", "100Tbps")] = (
        100_000_000_000
    )
    send_ns: Annotated[
        int, Setting("send_time", "time", "Sending in a slot, fabric time.", "1ns", "1s")
    ] = 4500
    reconfigure_ns: Annotated[
        int, Setting("reconfigure_time", "time", "Dark in a slot, fabric time.", "0ns", "1s")
    ] = 500

    def __post_init__(self) -> None:
        if not 2 <= self.tors <= MAX_TORS:
            raise InputError(f"A fabric has 2 to {MAX_TORS} ToRs, not {self.tors}.")
        if not 1 <= self.switches <= MAX_SWITCHES:
            raise InputError(f"A fabric has 1 to {MAX_SWITCHES} switches, not {self.switches}.")
        if not 1 <= self.k <= MAX_K:
            raise InputError(f"k must be from 1 to {MAX_K}, not {self.k}.")
        if self.cells * self.tors > MAX_CIRCUITS:
            raise InputError(
                f"A schedule for {self.tors} ToRs with k = {self.k} would pass the limit of "
                f"{MAX_CIRCUITS:,} circuits; lower k."
            )
        if self.reconfigure_ns < 0 or not 1 <= self.cell_bytes <= 1 << 32:
            raise InputError(
                "The link rate and send time must let a slot carry between 1 byte and 4 GiB."
            )

    @property
    def slots(self) -> int:
        """Slots in a period."""
        return -(-self.k * self.tors // self.switches)

    @property
    def cells(self) -> int:
        """Matchings in a period, over all switches."""
        return self.slots * self.switches

    @property
    def round_robin_slots(self) -> int:
        """Slots in the round-robin phase. The last may also hold demand cells."""
        return -(-(self.tors - 1) // self.switches)

    @property
    def slot_ns(self) -> int:
        return self.send_ns + self.reconfigure_ns

    @property
    def period_ns(self) -> int:
        return self.slots * self.slot_ns

    @property
    def duty_cycle(self) -> float:
        return self.send_ns / self.slot_ns

    @property
    def cell_bytes(self) -> int:
        """What one circuit carries in one slot."""
        return self.link_bps * self.send_ns // 8_000_000_000

    @property
    def tor_bps(self) -> int:
        """The rate of all a ToR's uplinks, which is load 1."""
        return self.link_bps * self.switches

    def vote_slot(self, ready_ns: int) -> int:
        """The slot, from the origin, that carries a vote which is ready at that fabric time.

        It is a round-robin slot, and not a phase's last, which leaves no time to announce.
        """
        period, slot = divmod(-(-ready_ns // self.slot_ns), self.slots)
        in_time = slot < max(1, self.round_robin_slots - 1)
        return period * self.slots + (slot if in_time else self.slots)

    def shifts(self, switch: int) -> range:
        """The round-robin shifts that a switch runs, one a slot from slot 0."""
        return range(switch + 1, self.tors, self.switches)
