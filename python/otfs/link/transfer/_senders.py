"""Tells senders apart, and counts the packets that were lost.

Packets carry no address. A sender is known by its sequence numbers and offsets, which rise
together, so one that restarts counts as a new one.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from ..format import MAX_LENGTH, MAX_TRANSFER, SEQUENCE_MODULUS, Flags, Packet

MAX_SENDERS = 64
_LONGEST_GAP = 1 << 16  # lost packets, from which a message is attributed to a new sender


@dataclass(eq=False)
class Sender:
    """The state of one transmission: of a file, a stream, or a run of messages.

    Attributes:
        transfer: a key that is equal for all packets whose offsets refer to the same data.
        last: its most recent packet.
        end: the byte offset after that packet. Unlike a packet's own offset, it does not wrap.
        overtaken: it seems to have left a message unfinished and begun a later one, which a new
            Sender follows. This one is kept so that its message can still be finished, in case the
            later one came from another transmitter.
    """

    transfer: Hashable
    last: Packet
    end: int
    overtaken: bool = False

    def packets_missed(self, packet: Packet) -> int | None:
        """Count the packets lost between `last` and `packet`. None if it is not this sender's."""
        last = self.last
        missed = (packet.sequence - last.sequence - 1) % SEQUENCE_MODULUS
        if (packet.flags | last.flags) & Flags.FILE:
            is_later = packet.offset >= self.end and not last.flags & Flags.END
            return missed if is_later and _file_id(packet) == _file_id(last) else None
        if (
            missed >= _LONGEST_GAP
            or (packet.offset - self.end) & MAX_TRANSFER > missed * MAX_LENGTH
        ):
            return None
        if self.continues_with(packet):
            return missed
        is_next = last.flags & Flags.END and packet.flags & Flags.START
        return missed if (missed or is_next) and not self.overtaken else None

    def continues_with(self, packet: Packet) -> bool:
        """Return whether the packet could belong to this sender's unfinished message."""
        is_open = not (self.last.flags & Flags.END or packet.flags & Flags.START)
        return is_open and packet.stream == self.last.stream


class Arrival(NamedTuple):
    """A packet, attributed to a sender.

    Attributes:
        offset: the packet's byte offset, unwrapped.
        missed: how many of the sender's packets were lost just before it.
        rivals: other senders that it fits equally well.
    """

    packet: Packet
    sender: Sender
    offset: int
    missed: int = 0
    rivals: tuple[Sender, ...] = ()


def _file_id(packet: Packet) -> tuple[int, int] | None:
    """Return the (stream, size) that identifies a file or a stream, or None for a message."""
    return (packet.stream, packet.size) if packet.flags & Flags.FILE else None


class Senders:
    """Attributes packets to senders, and tracks the MAX_SENDERS most recent ones.

    Attributes:
        lost: packets missing from the sequence numbers, less those that were received as bad
            bursts.
    """

    def __init__(self) -> None:
        self.lost = self._bad = 0
        self._known: list[Sender] = []  # the most recent is first

    def end_stream(self) -> None:
        self._known.clear()
        self._bad = 0

    def add_bad(self) -> None:
        """Count a burst that failed to decode, which may explain a gap in the sequence numbers."""
        self._bad += bool(self._known)

    def add(self, packet: Packet) -> Arrival:
        arrival = self._attribute(packet)
        sender, name = arrival.sender, _file_id(packet)
        sender.last, sender.end = packet, arrival.offset + len(packet.payload)
        sender.overtaken = False
        others = [s for s in self._known if s is not sender and s.transfer != name]
        if len(others) == MAX_SENDERS:
            others.remove(max(reversed(others), key=lambda other: other.overtaken))
        self._known = [sender, *others]
        self.lost += max(arrival.missed - self._bad, 0)
        # Bad bursts that this gap does not account for can only be another sender's.
        has_other_senders = any(not other.overtaken for other in others)
        self._bad = max(self._bad - arrival.missed, 0) if has_other_senders else 0
        return arrival

    def _attribute(self, packet: Packet) -> Arrival:
        """Choose the packet's sender: one whose message it continues, or else by fewest losses."""
        gaps = {s: missed for s in self._known if (missed := s.packets_missed(packet)) is not None}
        if not gaps:
            sender = Sender(_file_id(packet) or object(), packet, packet.offset)
            return Arrival(packet, sender, packet.offset)
        if (
            len(self._known) == 1
            and gaps == {(sender := self._known[0]): 0}
            and packet.offset == sender.end
        ):
            return Arrival(packet, sender, sender.end)  # the usual case, in short
        # Equal messages share a stream ID, so a repeat can seem to continue one that was abandoned.
        # Where a single transmitter explains the packet, it is taken to be that repeat.
        if sum(not sender.overtaken for sender in gaps) == 1:
            gaps = {s: missed for s, missed in gaps.items() if not (s.overtaken and missed)}

        def mismatch(sender: Sender) -> tuple[bool, int]:
            is_identified = packet.stream != 0 and sender.continues_with(packet)
            explained = self._bad if sender is self._known[0] and not is_identified else 0
            return not is_identified, max(gaps[sender] - explained, 0)

        sender = min(gaps, key=mismatch)
        missed, offset = gaps[sender], sender.end + ((packet.offset - sender.end) & MAX_TRANSFER)
        rivals = tuple(other for other in gaps if other is not sender and gaps[other] == missed)
        was_in_message = not sender.last.flags & (Flags.END | Flags.FILE)
        if was_in_message and not sender.continues_with(packet):
            successor = Sender(sender.transfer, packet, offset)
            sender.overtaken, sender.transfer = True, object()
            sender = successor
        return Arrival(packet, sender, offset, missed, rivals)
