"""Steers rows and bytes to output ports, where they wait for that port's next message."""

# ruff: noqa: F403, F405

import cython

from controlplane.clock import Step
from controlplane.messages import Announcement, Down, Rows, Up
from switch_agent.matchings import Circuits, Setting

if not cython.compiled:
    from controlplane.native import *
else:
    from cython.cimports.controlplane.native import *

SHARE_PEERS = 6  # that one switch passes a ToR's held rows on to


class Crossbar:
    def __init__(self, tors: int, round_robin_slots: int) -> None:
        self._round_robin_slots = round_robin_slots  # of this switch
        self._marks: list[list[int]] = [[] for _ in range(tors)]
        self._sizes: list[list[int]] = [[] for _ in range(tors)]
        self._rows: list[Rows] = [{} for _ in range(tors)]
        self.held_bytes = 0

    def steer_row(self, source: int, row: bytes, step: Step, circuits: Circuits) -> None:
        rows: list[Rows] = self._rows
        route: list[int] = circuits[source]
        slot: i64
        for slot in range(step.first_slot, min(step.end_slot, self._round_robin_slots)):
            rows[route[slot]][source] = row

    def steer_held(self, source: int, rows: Rows, circuits: Circuits) -> None:
        for dst in circuits[source][: min(SHARE_PEERS, self._round_robin_slots)]:
            self._rows[dst].update(rows)

    def drop_rows(self) -> None:
        self._rows = [{} for _ in self._rows]

    def steer_data(self, source: int, message: Up, step: Step, circuits: Circuits) -> int:
        """Light goes where the mirrors point, whatever its mark. Returns the bytes left unlit."""
        marks: list[list[int]] = self._marks
        sizes: list[list[int]] = self._sizes
        marks_in: list[int] = message.marks
        sizes_in: list[int] = message.sizes
        route: list[int] = circuits[source]
        first_slot: i64 = step.first_slot
        lit: i64 = 0
        unlit: i64 = 0
        at: i64
        for at in range(len(sizes_in)):
            size: i64 = sizes_in[at]
            dst: i64 = route[first_slot + at]
            if dst < 0:
                unlit += size
            elif size:
                lit += size
                marks[dst].append(marks_in[at])
                sizes[dst].append(sizes_in[at])
        self.held_bytes += lit
        return unlit

    def empty(
        self, period: int, absent: list[int], announced: Setting | None, now: int
    ) -> list[tuple[int, Down]]:
        """A message for each port that has something, and for every port when announcing."""
        messages = []
        self.held_bytes = 0
        for tor, (sizes, rows) in enumerate(zip(self._sizes, self._rows, strict=True)):
            if sizes or rows or announced:
                message = Down(period, self._marks[tor], sizes, rows, absent, now)
                if announced:
                    message.announcement = Announcement(
                        announced.epoch, announced.digest, announced.circuits[tor]
                    )
                messages.append((tor, message))
                self._marks[tor], self._sizes[tor], self._rows[tor] = [], [], {}
        return messages
