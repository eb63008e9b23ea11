# cython: cdivision=True, binding=False
"""Steers rows and bytes to output ports, where they wait for that port's next message."""

# ruff: noqa: F403, F405

import cython

from controlplane.model.clock import Step
from controlplane.protocol.messages import (
    Announcement,
    Cells,
    Down,
    Route,
    Rows,
    Up,
    destinations_in,
)
from switch_agent.matchings import Circuits, LocalSchedule

if not cython.compiled:
    from controlplane.native.types import *
else:
    from cython.cimports.controlplane.native.types import *

SHARE_PEERS = 6  # that one switch passes a ToR's held rows on to


class Crossbar:
    def __init__(self, tors: int, round_robin_slots: int) -> None:
        self._round_robin_slots = round_robin_slots  # of this switch
        self._rows: list[Rows] = [{} for _ in range(tors)]
        # Cells in the order that they came, and the port that each was steered to.
        self._cells: list[Cells] = []
        self._ports: list[Route] = []
        self.held_bytes = 0

    def steer_row(self, source: int, row: bytes, step: Step, circuits: Circuits) -> None:
        rows: list[Rows] = self._rows
        route: Shorts = as_shorts(circuits[source])
        slot: i64
        for slot in range(step.first_slot, min(step.end_slot, self._round_robin_slots)):
            rows[route[slot]][source] = row

    def steer_held(self, source: int, rows: Rows, circuits: Circuits) -> None:
        for dst in destinations_in(circuits[source])[: min(SHARE_PEERS, self._round_robin_slots)]:
            self._rows[dst].update(rows)

    def drop_rows(self) -> None:
        self._rows = [{} for _ in self._rows]

    def steer_data(self, source: int, message: Up, step: Step, circuits: Circuits) -> int:
        """A cell follows its circuit, whatever its mark. Returns the bytes that had no circuit."""
        route: bytes = circuits[source][2 * step.first_slot : 2 * step.end_slot]
        if 4 * len(route) != len(message.cells):
            raise ValueError("a step needs one cell for each of its slots")
        ports: Shorts = as_shorts(route)
        cells: Longs = as_longs(message.cells)
        routed: i64 = 0
        unrouted: i64 = 0
        at: i64
        for at in range(len(route) // 2):
            if ports[at] < 0:
                unrouted += cells[at] >> 16
            else:
                routed += cells[at] >> 16
        if routed:
            self._cells.append(message.cells)
            self._ports.append(route)
            self.held_bytes += routed
        return unrouted

    def empty(
        self, period: int, absent: list[int], announced: LocalSchedule | None, now: int
    ) -> list[tuple[int, Down]]:
        """A message for each port that has something, and for every port when announcing."""
        messages = []
        by_port = _sort_by_port(b"".join(self._cells), b"".join(self._ports), len(self._rows))
        self._cells, self._ports, self.held_bytes = [], [], 0
        for tor, rows in enumerate(self._rows):
            if by_port[tor] or rows or announced:
                told = None
                if announced:
                    told = Announcement(announced.epoch, announced.digest, announced.circuits[tor])
                messages.append((tor, Down(period, by_port[tor], rows, absent, now, told)))
                self._rows[tor] = {}
        return messages


def _sort_by_port(packed: bytes, route: bytes, tors: i64) -> list[Cells]:
    """A counting sort, which leaves out the cells that are empty or unrouted."""
    cells: Longs = as_longs(packed)
    ports: Shorts = as_shorts(route)
    offsets, ordered = bytearray(8 * (tors + 2)), bytearray(len(packed))
    starts: Longs = as_longs(offsets)
    target: Longs = as_longs(ordered)
    at: i64
    port: i64
    for at in range(len(route) // 2):
        if ports[at] >= 0 and cells[at] >> 16:
            starts[ports[at] + 2] += 1
    for port in range(tors):
        starts[port + 2] += starts[port + 1]
    # Each port's start is now one place on. Filling the port moves it up to the next port's.
    for at in range(len(route) // 2):
        if ports[at] >= 0 and cells[at] >> 16:
            target[starts[ports[at] + 1]] = cells[at]
            starts[ports[at] + 1] += 1
    whole: bytes = bytes(ordered)
    return [whole[8 * starts[port] : 8 * starts[port + 1]] for port in range(tors)]
