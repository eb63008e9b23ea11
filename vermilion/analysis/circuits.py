"""Ties what a switch says that it runs to the circuits that it really steers by."""

import math
from functools import cached_property
from typing import NamedTuple

from controlplane.model.names import index_of
from controlplane.protocol.computation import matchings_of, plain_rotor
from controlplane.protocol.events import CircuitsChanged
from controlplane.protocol.messages import checksum_of
from controlplane.schedulers.build import SCHEDULER_VERSION
from vermilion.analysis.lives import Life
from vermilion.analysis.violation import Violation
from vermilion.run.folder import RunInfo


class _Claim(NamedTuple):
    epoch: int | None  # None is the plain rotor
    digest: str
    period: int
    time: float


def _label(epoch: int | None) -> str:
    return "the plain rotor" if epoch is None else f"epoch {epoch}"


class CircuitCheck:
    """Is shown every ToR's lines before any switch's."""

    def __init__(self, info: RunInfo) -> None:
        self._info = info
        self._checksums: dict[str, tuple[str, ...]] = {}  # by digest: each that a ToR logged
        self._claims: dict[Life, _Claim] = {}  # that the circuits have yet to follow
        self._gaps: dict[Life, int] = {}  # in its lines, as of its last claim or change
        self.violations: list[Violation] = []

    def note_computed(self, digest: str, checksums: str) -> None:
        known = self._checksums.get(digest, ())
        if checksums and checksums not in known:
            self._checksums[digest] = (*known, checksums)

    def note_claim(
        self, name: str, life: Life, epoch: int | None, digest: str, period: int, time: float
    ) -> None:
        if self._info.format >= 2:
            self.note_reached(name, life, math.inf)
            self._claims[life], self._gaps[life] = _Claim(epoch, digest, period, time), life.gaps

    def note_reached(self, name: str, life: Life, period: float) -> None:
        """The circuits must have followed any claim of an earlier period."""
        if (claim := self._claims.get(life)) and claim.period < period:
            del self._claims[life]
            if self._gaps[life] == life.gaps:
                detail = f"kept its circuits on changing to {_label(claim.epoch)}"
                self._accuse(name, claim.epoch, detail)

    def note_change(
        self, name: str, life: Life, change: CircuitsChanged, period: int, time: float
    ) -> None:
        expected = self._expected(change, index_of(name))
        if expected and change.checksum not in expected:
            detail = (
                f"steered by circuits {change.checksum}, "
                f"but those of {_label(change.epoch)} are {expected[0]}"
            )
            self._accuse(name, change.epoch, detail)
        claim = self._claims.pop(life, None)
        gaps, self._gaps[life] = self._gaps.get(life, 0), life.gaps
        if gaps != life.gaps:
            return
        where = f"changed its circuits at slot {change.slot} of period {period}"
        if claim is None:
            self._accuse(name, change.epoch, f"{where}, with no activation then")
        elif claim.epoch != change.epoch or claim.digest not in ("", change.digest):
            detail = f"claimed {_label(claim.epoch)} {claim.digest}, but ran {change.digest}"
            self._accuse(name, claim.epoch, detail)
        elif (period, change.slot) != (claim.period, self._info.config.fabric.round_robin_slots):
            slept = period > claim.period and time == claim.time  # and steered nothing meanwhile
            if not slept:
                self._accuse(name, claim.epoch, where, "activation_at_phase_end")

    def _expected(self, change: CircuitsChanged, switch: int) -> list[str]:
        known = self._rotor if change.epoch is None else self._checksums.get(change.digest, ())
        return [checksums[8 * switch : 8 * switch + 8] for checksums in known]

    @cached_property
    def _rotor(self) -> tuple[str, ...]:
        if self._info.scheduler_version != SCHEDULER_VERSION:  # it may have been laid out otherwise
            return ()
        matchings = matchings_of(plain_rotor(self._info.config.fabric))
        return ("".join(checksum_of(part)[:4].hex() for part in matchings),)

    def _accuse(
        self, name: str, epoch: int | None, detail: str, invariant: str = "circuits_match_digest"
    ) -> None:
        self.violations.append(Violation(invariant, epoch, [name], detail))
