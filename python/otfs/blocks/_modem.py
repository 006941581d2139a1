"""Whole modems: PDUs on one side, samples on the other."""

import numpy as np
import pmt
from gnuradio import gr

from ..link.format._burst import BurstShape
from ..link.format._profile import Profile, ProfileLike
from ..link.receiver._budget import EFFORT
from ..link.receiver._chain import usual_threads
from ..link.receiver._detect import DETECTOR
from ..link.receiver._loop import BurstReader
from ..link.receiver._records import Reception
from ..phy._detector import DetectorKind
from ..phy._weights import WeightsLike
from ._base import Composite
from ._listener import BurstListener
from ._pdus import LENGTH_TAG, Metadata, PduCounts, PduPublisher, PduSource
from ._reports import Reporter


class transmitter(PduSource):
    """Send each PDU of bytes from the port "pdus" as one or more bursts, tagged packet_len.

    A PDU's metadata, such as tx_time, become tags on its first sample.

    Args:
        profile: a link.Profile, a built-in name or a TOML file.
        qam, fec, code_rate, burst_format: override the profile's.
        continuous: send silence while there is nothing to send, instead of no samples.
        max_queue_s: the most seconds of air that may wait. The oldest PDUs make way for a new one.
    """

    def __init__(
        self,
        profile: ProfileLike = "default",
        qam: int | None = None,
        fec: str | None = None,
        continuous: bool = False,
        max_queue_s: float | None = None,
        code_rate: str | None = None,
        burst_format: int | None = None,
    ) -> None:
        profile = Profile.load(
            profile, qam=qam, fec=fec, code_rate=code_rate, burst_format=burst_format
        )
        shape = BurstShape(profile)
        super().__init__("otfs_transmitter", profile, np.complex64, shape.from_bits, max_queue_s)
        self._continuous, self._length = continuous, pmt.from_long(shape.length)

    def _idle(self, out: np.ndarray) -> int:
        count = len(out) if self._continuous and not self.finished() else 0
        out[:count] = 0
        return count

    def _frame_starts(self, offset: int) -> None:
        self.add_item_tag(0, offset, LENGTH_TAG, self._length)


class _Receiving(BurstListener):
    def __init__(
        self, owner: Composite, reader: BurstReader, effort: str, interval_s: float, threads: int
    ) -> None:
        super().__init__("otfs_receiver", owner, reader, [], effort, threads)
        self.publisher, self._report = (
            PduPublisher(self),
            Reporter(self, reader.profile, interval_s),
        )

    def accept(self, reception: Reception, metadata: Metadata) -> None:
        if packet := reception.attempt.verdict.packet:
            self.publisher.add_packet(packet, metadata)
        elif reception.burst.payload is None:
            self.publisher.add_bad()
        else:
            self.publisher.losses.lost += len(reception.burst.missed)
            status = {"status": pmt.intern(reception.burst.status)}
            self.publisher.add_raw(reception.burst.payload, metadata | status)
        self._report(reception, metadata)

    def stream_ended(self) -> None:
        self.publisher.end_stream()


class receiver(PduCounts, Composite):
    """Find and decode bursts, and give each message whose CRCs hold as a PDU on the port "pdus".

    The metadata holds snr_db, cfo_hz, sample_position, sequence, offset and, if the source tagged
    it, rx_time. A raw frame has a status instead of the numbers.

    For each burst, good or bad, the port "reports" gives a PDU of the equalised symbols, whose
    metadata also holds the status, the reflectors and the channel's picture. The port "pictures"
    gives that picture alone. Finding reflectors is slower than real time, so a live flowgraph
    needs a `report_interval_s`. It reads on `threads` threads, and for 0 on one for each core, up
    to four; results never depend on that. The other arguments are those of link.Receiver.
    """

    def __init__(
        self,
        profile: ProfileLike = "default",
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        effort: str = EFFORT,
        report_interval_s: float = 0,
        threads: int = 0,
    ) -> None:
        super().__init__("otfs_receiver", [gr.sizeof_gr_complex], [])
        reader = BurstReader(Profile.load(profile), detector, weights)
        self._engine = engine = _Receiving(
            self, reader, effort, report_interval_s, threads or usual_threads()
        )
        self._publisher = engine.publisher
        for port in ("pdus", "reports", "pictures"):
            self.message_port_register_hier_out(port)
            self.msg_connect(engine, port, self, port)
