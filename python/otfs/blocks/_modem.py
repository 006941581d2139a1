"""Whole modems: PDUs on one side, samples on the other."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import link
from ..link._assembly import MessageAssembler
from ..link._receiver import DETECTOR
from ..link._transmitter import MAX_MESSAGE
from ..phy._documents import PathLike
from ._base import Arrays, Composite, Guarded, KeptAlive
from ._listener import Listener

PORT = pmt.intern("pdus")
LENGTH_TAG = pmt.intern("packet_len")
MAX_QUEUE = 4 * MAX_MESSAGE  # bytes
_MESSAGE_COST = 64  # bytes, so that empty messages cannot queue without end


class transmitter(KeptAlive, Guarded):
    """Send each PDU of bytes from the port "pdus" as one or more bursts, tagged packet_len.

    Args:
        profile: a link.Profile, a built-in name or a TOML file.
        qam, fec: override the profile's.
        continuous: send silence while there is nothing to send, instead of no samples.
    """

    def __init__(
        self,
        profile: link.Profile | PathLike = "default",
        qam: int | None = None,
        fec: str | None = None,
        continuous: bool = False,
    ) -> None:
        super().__init__("otfs_transmitter", [], [np.complex64])
        self._sender = link.Transmitter(link.Profile.load(profile, qam=qam, fec=fec))
        self._continuous = continuous
        self._queue: deque[bytes] = deque()
        self._queued = self._bursts = 0
        self._chunks: Iterator[np.ndarray] = iter(())
        self._pending = np.empty(0, np.complex64)
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._accept)
        self.msg_handlers.clear()  # its bound method would keep this block from being freed

    def packets_sent(self) -> int:
        return self._bursts

    def _accept(self, message: Any) -> None:
        data = pmt.cdr(message) if pmt.is_pair(message) else message
        if not pmt.is_u8vector(data):
            return self.complain("dropped a message that is not a PDU of bytes")
        if pmt.length(data) > min(MAX_MESSAGE, MAX_QUEUE - self._queued - _MESSAGE_COST):
            return self.complain(
                f"dropped a PDU of {pmt.length(data)} bytes: the limits are {MAX_MESSAGE} for one "
                f"and {MAX_QUEUE} for all that wait"
            )
        self._queue.append(bytes(pmt.u8vector_elements(data)))
        self._queued += len(self._queue[-1]) + _MESSAGE_COST

    def _refill(self) -> bool:
        while (chunk := next(self._chunks, None)) is None:
            # The last PDU can arrive together with the news that its source is done.
            while not self._queue and self.nmsgs(PORT):
                self._accept(self.delete_head_nowait(PORT))
            if not self._queue:
                return False
            message = self._queue.popleft()
            self._queued -= len(message) + _MESSAGE_COST
            self._chunks = self._sender._message(message)
        self._pending = chunk
        return True

    def step(self, inputs: Arrays, outputs: Arrays) -> int:
        out, length = outputs[0], self._sender.burst_samples
        if not len(self._pending) and not self._refill():
            idle = len(out) if self._continuous and not self.finished() else 0
            out[:idle] = 0
            return idle
        count = min(len(out), len(self._pending))
        for start in range(len(self._pending) % length, count, length):
            self.add_item_tag(0, self.nitems_written(0) + start, LENGTH_TAG, pmt.from_long(length))
            self._bursts += 1
        out[:count], self._pending = self._pending[:count], self._pending[count:]
        return count


class _Reception(Listener):
    def __init__(self, owner: Composite, modem: link.Receiver) -> None:
        self._modem, self.good, self.bad = modem, 0, 0
        super().__init__("otfs_receiver", owner, modem.profile.sample_rate, [])
        self.message_port_register_out(PORT)

    def restart(self) -> None:
        super().restart()
        self._modem._restart()
        self._assembler = MessageAssembler()

    def hear(self, samples: np.ndarray, last: bool) -> None:
        for burst in self._modem(samples) + (self._modem.flush() if last else []):
            self.good += burst.payload is not None
            self.bad += burst.payload is None
            if parts := self._assembler.add(burst):
                self._publish(parts)

    def _publish(self, parts: list[link.Burst]) -> None:
        first, metadata = parts[0], pmt.make_dict()
        values = self.describe(
            first.position,
            snr_db=sum(part.snr_db for part in parts) / len(parts),
            cfo_hz=sum(part.cfo_hz for part in parts) / len(parts),
            sequence=first.sequence,
            offset=first._packet.offset if first._packet else None,
        )
        for key, value in values.items():
            metadata = pmt.dict_add(metadata, pmt.intern(key), value)
        data = b"".join(part.payload or b"" for part in parts)
        self.message_port_pub(PORT, pmt.cons(metadata, pmt.init_u8vector(len(data), list(data))))


class receiver(Composite):
    """Find and decode bursts, and give each message whose CRCs hold as a PDU on the port "pdus".

    The metadata holds snr_db, cfo_hz, sample_position, sequence, offset and, if the source tagged
    it, rx_time. The arguments are those of link.Receiver.
    """

    _engine: _Reception

    def __init__(
        self, profile: link.Profile | PathLike = "default", detector: str = DETECTOR
    ) -> None:
        super().__init__("otfs_receiver", [gr.sizeof_gr_complex], [])
        self._engine = _Reception(self, link.Receiver(profile, detector))
        self.message_port_register_hier_out("pdus")
        self.msg_connect(self._engine, "pdus", self, "pdus")

    def packets_ok(self) -> int:
        return self._engine.good

    def packets_bad(self) -> int:
        return self._engine.bad
