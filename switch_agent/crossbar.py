"""Steers rows and bytes to output ports, where they wait for that port's next message."""

from controlplane.clock import Step
from controlplane.messages import Announcement, Down, Rows, Up
from switch_agent.matchings import Circuits, Setting

SHARE_PEERS = 6  # that one switch passes a ToR's held rows on to


class Crossbar:
    def __init__(self, tors: int, round_robin_slots: int) -> None:
        self._round_robin_slots = round_robin_slots  # of this switch
        self._marks: list[list[int]] = [[] for _ in range(tors)]
        self._sizes: list[list[int]] = [[] for _ in range(tors)]
        self._rows: list[Rows] = [{} for _ in range(tors)]

    def held_bytes(self) -> int:
        return sum(map(sum, self._sizes))

    def steer_row(self, source: int, row: bytes, step: Step, circuits: Circuits) -> None:
        end_slot = min(step.end_slot, self._round_robin_slots)
        for dst in circuits[source][step.first_slot : end_slot]:
            self._rows[dst][source] = row

    def steer_held(self, source: int, rows: Rows, circuits: Circuits) -> None:
        for dst in circuits[source][: min(SHARE_PEERS, self._round_robin_slots)]:
            self._rows[dst].update(rows)

    def drop_rows(self) -> None:
        self._rows = [{} for _ in self._rows]

    def steer_data(self, source: int, message: Up, step: Step, circuits: Circuits) -> int:
        """Light goes where the mirrors point, whatever its mark. Returns the bytes left unlit."""
        marks, sizes, unlit = self._marks, self._sizes, 0
        route = circuits[source][step.first_slot : step.end_slot]
        for dst, mark, size in zip(route, message.marks, message.sizes, strict=True):
            if size:
                if dst < 0:
                    unlit += size
                else:
                    marks[dst].append(mark)
                    sizes[dst].append(size)
        return unlit

    def empty(
        self, period: int, absent: list[int], announced: Setting | None, now: int
    ) -> list[tuple[int, Down]]:
        """A message for each port that has something, and for every port when announcing."""
        messages = []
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
