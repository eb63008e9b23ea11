# cython: cdivision=True, binding=False, annotation_typing=False
"""All of one agent's fibres: framing, injected faults, and a count of the bytes on each."""

import heapq

from controlplane.model.clock import NEVER
from controlplane.model.config import Config
from controlplane.model.names import index_of, is_tor, peer_names
from controlplane.protocol.agent import Ledger
from controlplane.protocol.cell_sums import bytes_in
from controlplane.protocol.messages import Bye, Message, Repair
from controlplane.runtime.decoder import Decoder
from controlplane.runtime.impairments import Impairments
from controlplane.runtime.link import Link
from controlplane.runtime.wire import BadMessageError, Frame, encode


class Ports:
    def __init__(
        self, config: Config, name: str, life: int, ledger: Ledger, impairments: Impairments
    ) -> None:
        peers = len(peer_names(name, config.fabric))
        self._life = life
        self._ledger = ledger
        self._impairments = impairments
        self._decoder = Decoder(config, at_tor=is_tor(name))
        self._links = [Link(config.run_id, index_of(name), life) for _ in range(peers)]
        self._delayed: list[tuple[int, int, Frame]] = []
        self._delayed_count = 0
        self.superseded = False  # some peer knows a later life by this agent's name
        self.sent = [0] * peers
        self.received = [0] * peers

    def receive(self, peer: int, data: bytes, period: int) -> Message | Bye | None:
        try:
            if not 0 <= peer < len(self._links):
                raise BadMessageError("wrong_sender")
            envelope = self._decoder.decode(data, peer)
            link = self._links[peer]
            link.admit(envelope, period)
        except BadMessageError as error:
            self._ledger.dropped[error.args[0]] += 1
            return None
        if envelope.to_life > self._life:
            self.superseded = True
            return None
        body = envelope.body
        if not isinstance(body, (Repair, Bye)) and body.cells:
            if envelope.to_life == self._life:
                self.received[peer] += bytes_in(body.cells)
            else:
                # An earlier life may have counted these bytes. If not, they died with it.
                body.cells = body.tags = b""
        return body

    def send(
        self, messages: list[tuple[int, Message]], period: int, now: int
    ) -> tuple[list[Frame], bool]:
        """The frames to put on the wire at once, and whether any message carried traffic.

        The other messages were lost or are delayed.
        """
        frames, carried = [], False
        impaired = self._impairments.links
        for peer, message in messages:
            size_bytes = 0 if isinstance(message, Repair) else bytes_in(message.cells)
            carried = carried or size_bytes > 0
            copies, delay_ns = 1, 0
            if peer in impaired:
                fate = self._impairments.fate(peer)
                if fate.lost_to:
                    self._ledger.lose(fate.lost_to, size_bytes)
                    continue
                message = self._impairments.thin(message, peer)
                copies, delay_ns = fate.copies, fate.delay_ns
            self.sent[peer] += size_bytes
            link = self._links[peer]
            frame = Frame(peer, encode(link.wrap(message, period)), size_bytes, copies)
            if delay_ns:
                self._delayed_count += 1
                heapq.heappush(self._delayed, (now + delay_ns, self._delayed_count, frame))
            else:
                frames.append(frame)
        return frames, carried

    def farewells(self, period: int, final: bool) -> list[Frame]:
        """These belong to the emulator and not the fabric, so no fault touches them."""
        frames = []
        for peer, link in enumerate(self._links):
            frames.append(Frame(peer, encode(link.wrap(Bye(final), period)), 0))
        return frames

    def next_release_ns(self) -> int:
        return self._delayed[0][0] if self._delayed else NEVER

    def release(self, now: int) -> list[Frame]:
        frames = []
        while self._delayed and self._delayed[0][0] <= now:
            frames.append(heapq.heappop(self._delayed)[2])
        return frames

    def bounce(self, frame: Frame) -> None:
        self.sent[frame.peer] -= frame.size_bytes
        self._ledger.lose("peer_unreachable", frame.size_bytes)
