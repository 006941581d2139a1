"""Puts received packets back together as messages, from several senders, and counts losses."""

from collections import deque
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ..format._packet import MAX_LENGTH, MAX_MESSAGE, MAX_TRANSFER, SEQUENCE_MODULUS, Flags, Packet

MAX_SENDERS = 64
MAX_HELD_BYTES = 4 * MAX_MESSAGE
_LONGEST_GAP = 1 << 16  # packets; beyond it, the same sender is taken for another
_PART_COST = 256  # bytes, so that tiny packets cannot pile up without end
Note = TypeVar("Note")


def _gap(earlier: Packet, later: Packet) -> int | None:
    """How many packets one sender sent between these; None if it cannot be one sender."""
    packets = (later.sequence - earlier.sequence - 1) % SEQUENCE_MODULUS
    missing_bytes = (later.offset - earlier.offset - len(earlier.payload)) & MAX_TRANSFER
    return packets if packets < _LONGEST_GAP and missing_bytes <= packets * MAX_LENGTH else None


class LossCounter:
    """Follows each sender's sequence numbers and offsets. A packet says no more of who sent it.

    Attributes:
        lost: the packets in the gaps, less the bad bursts that came in their place.
    """

    def __init__(self) -> None:
        self.lost = self._bad = 0
        self._latest: deque[Packet] = deque(maxlen=MAX_SENDERS)  # of each sender

    def end_stream(self) -> None:
        self._latest.clear()
        self._bad = 0

    def add_bad(self) -> None:
        self._bad += bool(self._latest)

    def add(self, packet: Packet) -> None:
        gaps = [(_gap(last, packet), i) for i, last in enumerate(self._latest)]
        if possible := [(gap, i) for gap, i in gaps if gap is not None]:
            gap, sender = min(possible)
            del self._latest[sender]
            self.lost += max(gap - self._bad, 0)
            # With one sender, bad bursts that left no gap were none of its packets.
            self._bad = max(self._bad - gap, 0) if self._latest else 0
        self._latest.append(packet)


@dataclass(eq=False)
class _Message(Generic[Note]):
    last: Packet
    parts: list[tuple[Packet, Note]] = field(default_factory=list)
    size: int = 0
    broken: bool = False  # a packet is missing
    overtaken: bool = False  # its sender seems to have gone on to another


class MessageAssembler(Generic[Note]):
    """Joins the packets from a START to an END. A message that lacks one is dropped whole.

    A file is not held back: each of its packets is a message of its own.
    """

    def __init__(self) -> None:
        self._open: list[_Message[Note]] = []  # the latest last
        self._closed_short = 0

    @property
    def dropped(self) -> int:
        return self._closed_short + sum(m.broken or m.overtaken for m in self._open)

    def end_stream(self) -> None:
        self._closed_short, self._open = self._closed_short + len(self._open), []

    def add(self, packet: Packet, note: Note) -> list[tuple[Packet, Note]]:
        """The packets of the message that this one completes, if it does, each with its note."""
        if packet.flags & Flags.FILE:
            return [(packet, note)]
        message = self._message_of(packet)
        message.last, message.overtaken = packet, False
        message.size += len(packet.payload)
        message.broken |= message.size > MAX_MESSAGE
        if message.broken:
            message.parts.clear()
        else:
            message.parts.append((packet, note))
        if packet.flags & Flags.END:
            self._closed_short += message.broken
            return message.parts
        self._open.append(message)
        while len(self._open) > MAX_SENDERS or self._held_bytes() > MAX_HELD_BYTES:
            del self._open[0]
            self._closed_short += 1
        return []

    def _held_bytes(self) -> int:
        return sum(m.size + _PART_COST * len(m.parts) for m in self._open if not m.broken)

    def _message_of(self, packet: Packet) -> _Message[Note]:
        """Takes it off the open ones, or begins it."""
        ahead = [(gap, m) for m in self._open if (gap := _gap(m.last, packet)) is not None]
        starts = bool(packet.flags & Flags.START)
        own = [] if starts else [(gap, m) for gap, m in ahead if m.last.stream == packet.stream]
        if not own:
            for gap, message in ahead:
                message.overtaken |= gap > 0
            return _Message(packet, broken=not starts)
        gap, message = min(reversed(own), key=lambda pair: pair[0])
        rivals = [m for other_gap, m in own if other_gap == gap]
        # Messages of stream 0 have no name. Where several could go on so, any choice may be wrong.
        for rival in rivals if len(rivals) > 1 and packet.stream == 0 else ():
            rival.broken = True
        message.broken |= gap > 0
        self._open.remove(message)
        return message
