"""Queues PDUs for sending, and publishes received ones, for the modem and its stage blocks."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ...link.format import EXTENDED, MAX_MESSAGE, BurstShape, Packet, Profile
from ...link.transfer import MessageAssembler, Senders
from ...link.transmitter import Framer
from ...support import checks
from ..runtime import Arrays, Guarded, KeptAlive
from ._metadata import Metadata, as_float, pdu_of

PORT = pmt.intern("pdus")
LENGTH_TAG = pmt.intern("packet_len")
MAX_QUEUE = 4 * MAX_MESSAGE  # bytes
_MESSAGE_COST = 64  # bytes, so that empty messages cannot queue without end


def parse_pdu(message: Any) -> tuple[Any, bytes]:
    """Return the metadata and the bytes of a PDU, or of text as from a Message Strobe."""
    metadata, data = (
        (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (pmt.PMT_NIL, message)
    )
    if pmt.is_symbol(data):
        try:
            return metadata, pmt.symbol_to_string(data).encode()
        except UnicodeDecodeError as error:
            return metadata, error.object
    if not pmt.is_u8vector(data):
        raise ValueError(
            "a message that is not a PDU of bytes, nor text: make one as "
            "pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(2, [1, 2]))"
        )
    if (size := pmt.length(data)) > MAX_MESSAGE:
        raise ValueError(f"a PDU of {size} bytes: the limit is {MAX_MESSAGE}")
    return metadata, bytes(pmt.u8vector_elements(data))


@dataclass(frozen=True)
class _Waiting:
    data: bytes
    metadata: Any


class PduSource(KeptAlive, Guarded):
    """Queues the PDUs from the port "pdus", and streams each one's frames.

    A PDU's metadata become tags on its first item.

    Args:
        items: turns a batch of frames' bits into stream items, the same number for each frame.
        max_queue_s: the most air time that may wait.
        gap: the samples of silence that will follow each burst, which count as air time.
    """

    def __init__(
        self,
        name: str,
        profile: Profile,
        dtype: Any,
        items: Callable[[np.ndarray], np.ndarray],
        max_queue_s: float | None,
        gap: int = 0,
    ) -> None:
        super().__init__(name, [], [dtype])
        self._framer, self._items = self._wanted = Framer(profile), items
        seconds = math.inf if max_queue_s is None else checks.real("max_queue_s", max_queue_s, 0)
        period = BurstShape(profile).length + gap
        self._most_frames = max(seconds * profile.sample_rate / period, 1)
        self._queue: deque[_Waiting] = deque()
        self._queued_bytes = self._queued_frames = self._sent = self._dropped = 0
        self._frame_bits = self._framer.payload_bits  # the frame size that _queued_frames assumes
        self._batches: Iterator[np.ndarray] = iter(())
        self._pending, self._frame_items = np.empty(0, dtype), 1
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._accept)
        self.msg_handlers.clear()  # its bound method would keep this block from being freed

    def packets_sent(self) -> int:
        """Packets that have begun to go out."""
        return self._sent

    def messages_dropped(self) -> int:
        """PDUs that were refused, or pushed out of the queue."""
        return self._dropped

    def _drop(self, why: str, routine: bool = False) -> None:
        self._dropped += 1
        if not routine or self._dropped.bit_count() == 1:  # a steady overload would flood the log
            self.complain(f"dropped {why} ({self._dropped} so far)")

    def _frames_for(self, size: int) -> int:
        return max(math.ceil(8 * size / self._frame_bits), 1)

    def _accept(self, message: Any) -> None:
        try:
            metadata, data = parse_pdu(message)
        except ValueError as error:
            return self._drop(str(error))
        size = len(data)
        if self._frame_bits != (bits := self._wanted[0].payload_bits):
            self._frame_bits = bits
            self._queued_frames = sum(self._frames_for(len(each.data)) for each in self._queue)
        frames = self._frames_for(size)
        if frames > self._most_frames:
            return self._drop(f"a PDU of {size} bytes, which alone takes longer than max_queue_s")
        while self._queued_frames + frames > self._most_frames:
            self._take()
            self._drop("the oldest PDU that waited, to keep within max_queue_s", routine=True)
        if size > MAX_QUEUE - self._queued_bytes - _MESSAGE_COST:
            return self._drop(f"a PDU of {size} bytes: the limit for all that wait is {MAX_QUEUE}")
        self._queue.append(_Waiting(data, metadata))
        self._queued_bytes += size + _MESSAGE_COST
        self._queued_frames += frames

    def _take(self) -> _Waiting:
        message = self._queue.popleft()
        self._queued_bytes -= len(message.data) + _MESSAGE_COST
        self._queued_frames -= self._frames_for(len(message.data))
        return message

    def _refill(self) -> bool:
        metadata = pmt.PMT_NIL
        while (bits := next(self._batches, None)) is None:
            # The last PDU can arrive together with the news that its source is done.
            while not self._queue and self.nmsgs(PORT):
                self._accept(self.delete_head_nowait(PORT))
            if not self._queue:
                return False
            message, (framer, self._items) = self._take(), self._wanted
            framer.place, self._framer = self._framer.place, framer
            self._batches, metadata = self._framer.message(message.data), message.metadata
        self._pending = self._items(bits)
        self._frame_items = len(self._pending) // len(bits)
        while pmt.is_pair(metadata) and pmt.is_pair(entry := pmt.car(metadata)):
            if not pmt.eq(pmt.car(entry), LENGTH_TAG):  # the PDU's own length would mislead a radio
                self.add_item_tag(0, self.nitems_written(0), pmt.car(entry), pmt.cdr(entry))
            metadata = pmt.cdr(metadata)
        return True

    def _idle(self, out: np.ndarray) -> int:
        """Write what goes out while nothing waits, and return how much that was."""
        return 0

    def _frame_starts(self, offset: int) -> None:
        """Called just before a frame's first item is written at this offset."""

    def step(self, inputs: Arrays, outputs: Arrays) -> int:
        out = outputs[0]
        if not len(self._pending) and not self._refill():
            return self._idle(out)
        count = min(len(out), len(self._pending))
        for start in range(len(self._pending) % self._frame_items, count, self._frame_items):
            self._frame_starts(self.nitems_written(0) + start)
            self._sent += 1
        out[:count], self._pending = self._pending[:count], self._pending[count:]
        return count


class PduPublisher:
    """Joins packets into messages, publishes those on a block's port "pdus", and keeps count."""

    def __init__(self, block: Any) -> None:
        block.message_port_register_out(PORT)
        self._block = weakref.proxy(block)
        self.good = self.bad = 0
        self.senders, self.messages = Senders(), MessageAssembler[Metadata]()
        self._known_sent = self._never_came = 0

    @property
    def lost(self) -> int:
        return max(self.senders.lost, self._never_came)

    def add_sent(self) -> None:
        """Count a packet that is known to have been sent, long enough ago to have arrived."""
        self._known_sent += 1
        self._never_came = max(self._never_came, self._known_sent - self.good - self.bad)

    def end_stream(self) -> None:
        self.senders.end_stream()
        self.messages.end_stream()

    def add_bad(self) -> None:
        self.bad += 1
        self.senders.add_bad()

    def add_raw(self, data: bytes, metadata: Metadata) -> None:
        self.good += 1
        self._publish(data, metadata)

    def add_packet(self, packet: Packet, metadata: Metadata) -> None:
        self.good += 1
        if packet.flags & EXTENDED:
            return
        if not (parts := self.messages.add(self.senders.add(packet), metadata)):
            return
        first, shown = parts[0]
        shown = shown | {"sequence": first.sequence, "offset": first.offset}
        if len(parts) == 1:
            return self._publish(first.payload, shown)
        for key in ("snr_db", "cfo_hz"):
            if values := [x for _, m in parts if (x := as_float(m.get(key))) is not None]:
                shown[key] = sum(values) / len(values)
        vectors = [m.get("antenna_snr_db", pmt.PMT_NIL) for _, m in parts]
        if all(map(pmt.is_f32vector, vectors)):
            each = zip(*map(pmt.f32vector_elements, vectors), strict=False)
            means = [sum(values) / len(values) for values in each]
            shown["antenna_snr_db"] = pmt.init_f32vector(len(means), means)
        self._publish(b"".join(part.payload for part, _ in parts), shown)

    def _publish(self, data: bytes, metadata: Metadata) -> None:
        self._block.message_port_pub(PORT, pdu_of(data, metadata))


class PduCounts:
    """The counters of a block that has a PduPublisher."""

    _publisher: PduPublisher

    def packets_ok(self) -> int:
        """Packets whose CRC held, or raw frames."""
        return self._publisher.good

    def packets_bad(self) -> int:
        """Bursts that were found, and whose CRC failed."""
        return self._publisher.bad

    def packets_lost(self) -> int:
        """Packets that never arrived, counted from gaps in sequence numbers or raw frames' timing.

        If a transmitter's tags reach the receiver, losses before the first packet and after the
        last count too, so that good + bad + lost = sent.
        """
        return self._publisher.lost

    def messages_dropped(self) -> int:
        """Messages of which some packets came, but not all."""
        return self._publisher.messages.dropped
