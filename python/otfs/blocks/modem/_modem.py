"""The whole transmitter and receiver as blocks: PDUs on one side, samples on the other."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from ...captures.recordings import FLUSHING_SAMPLES
from ...link.format import BurstShape, Profile, ProfileLike, check_gap
from ...link.receiver import check_antenna_count, reader_for, usual_threads
from ...link.receiver.packets import PacketVerdict
from ...link.receiver.stages import DETECTOR, EFFORT, BurstReader, Reception
from ...link.transmitter import Framer, check_sendable
from ...phy.detect import MAX_THREADS, DetectorKind, WeightsLike
from ...support import checks
from ..runtime import Composite, Settable
from ._audio import as_sound, check_audio_rate, sample_type, stream_samples
from ._listener import BurstListener
from ._metadata import Metadata
from ._monitor import Monitor
from ._pdus import LENGTH_TAG, PduCounts, PduPublisher, PduSource
from ._reports import Reporter

_PATIENCE = 3  # burst lengths to wait before a tagged burst counts as sent


class transmitter(Settable, PduSource):
    """Send each PDU of bytes from the port "pdus" as one or more bursts, tagged packet_len.

    A PDU's metadata, such as tx_time, become tags on its first sample. Text is sent as UTF-8.

    Args:
        profile: a link.Profile, a built-in name or a TOML file.
        qam, fec, code_rate, burst_format: override the profile's.
        continuous: send silence while there is nothing to send, instead of no samples.
        max_queue_s: the longest queue, in seconds of air time. The oldest PDUs are dropped first.
        gap: samples of silence after each burst, within its packet_len. A resampler or a Channel
            Model holds samples back, so that without these a lone PDU waits for the next.
        audio_rate: if not 0, the output is real sound at this sample rate, centred on the profile's
            sound_carrier. `gap` still counts the profile's samples. Unless it is `continuous`, a
            little silence follows the last burst, which pushes that through a sound card.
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
        gap: int = 0,
        audio_rate: float = 0,
    ) -> None:
        self._changed = partial(
            Profile.load, Profile.load(profile), fec=fec, burst_format=burst_format
        )
        profile = check_sendable(self._changed(qam=qam, code_rate=code_rate))
        self._gap, self._audio_rate = check_gap(gap), check_audio_rate(audio_rate, profile)
        dtype, bursts = sample_type(self._audio_rate), self._bursts(profile)
        super().__init__("otfs_transmitter", profile, dtype, bursts, max_queue_s, self._gap)
        shape = BurstShape(profile)
        length = stream_samples(shape.length + self._gap, profile, self._audio_rate)
        flushing = FLUSHING_SAMPLES if audio_rate else 0
        self._trailer = stream_samples(flushing, profile, self._audio_rate)
        self._silence_due = 0
        self._continuous, self._length = continuous, pmt.from_long(length)
        self._burst_length = pmt.from_long(shape.length)
        # A tagged-stream block takes a burst only whole. But queued silence would delay sound.
        if not (continuous and audio_rate):
            self.set_min_output_buffer(0, length + 1)

    def _bursts(self, profile: Profile) -> Callable[[np.ndarray], np.ndarray]:
        bursts, rate = partial(BurstShape(profile).from_bits, gap=self._gap), self._audio_rate
        return partial(as_sound, bursts, profile, rate) if rate else bursts

    def set_step(self, qam: int | None = None, code_rate: str | None = None) -> None:
        """Change the MCS, from the next PDU on. None stands for the profile's."""
        profile = check_sendable(self._changed(qam=qam, code_rate=code_rate))
        self._wanted = Framer(profile), self._bursts(profile)

    def _idle(self, out: np.ndarray) -> int:
        count = (
            len(out)
            if self._continuous and not self.finished()
            else min(len(out), self._silence_due)
        )
        self._silence_due = max(self._silence_due - count, 0)
        out[:count] = 0
        return count

    def _frame_starts(self, offset: int) -> None:
        # The source field holds the length without the gap, by which a receiver knows our tags.
        self.add_item_tag(0, offset, LENGTH_TAG, self._length, self._burst_length)
        self._silence_due = self._trailer


class _Receiving(BurstListener):
    def __init__(
        self,
        owner: Composite,
        reader: BurstReader[Any],
        effort: str,
        interval_s: float,
        threads: int,
        antennas: int,
        audio_rate: float,
    ) -> None:
        super().__init__("otfs_receiver", owner, reader, [], effort, threads, antennas, audio_rate)
        self.publisher = PduPublisher(self)
        self.monitor: Monitor | None = None
        self._report = Reporter(self, reader.profile, interval_s)
        length = BurstShape(reader.profile).length
        self._burst = pmt.from_long(length)
        self._length = stream_samples(length, reader.profile, audio_rate)

    def restart(self) -> None:
        super().restart()
        self._tagged: deque[int] = deque()  # where a transmitter says that its bursts start
        self._next_tag = 0

    def notice(self, tag: Any) -> None:
        is_ours = pmt.eq(tag.key, LENGTH_TAG) and (
            pmt.equal(tag.value, self._burst) or pmt.equal(tag.srcid, self._burst)
        )
        if is_ours and tag.offset >= self._next_tag:  # a delayed copy of the signal repeats the tag
            self._tagged.append(tag.offset)
            self._next_tag = tag.offset + self._length // 2

    def take(self, samples: np.ndarray, first: int, last: bool) -> None:
        self._report.check_ports()
        super().take(samples, first, last)
        if self.monitor:
            self.monitor.advance(samples.shape[1] / self._follower.rate)
        overdue = first + samples.shape[1] - _PATIENCE * self._length
        while self._tagged and not self._is_behind and (last or self._tagged[0] < overdue):
            self._tagged.popleft()
            self.publisher.add_sent()

    def accept(self, reception: Reception, metadata: Metadata) -> None:
        if reception.burst.payload is None:
            self.publisher.add_bad()
        elif isinstance(verdict := reception.attempt.verdict, PacketVerdict) and verdict.packet:
            self.publisher.add_packet(verdict.packet, metadata)
        else:
            self.publisher.senders.lost += len(reception.burst.missed)
            status = {"status": pmt.intern(reception.burst.status)}
            self.publisher.add_raw(reception.burst.payload, metadata | status)
        self._report(reception, metadata)
        if self.monitor:
            self.monitor.add(reception)

    def stream_ended(self) -> None:
        self.publisher.end_stream()


class receiver(PduCounts, Composite):
    """Find and decode bursts, and give each message whose CRCs hold as a PDU on the port "pdus".

    The metadata holds snr_db, cfo_hz, sample_position, sequence, offset and, if the source tagged
    it, rx_time. A raw frame has a status instead of the numbers.

    It has an input for each of its `antennas`, and reads the tags of the first. With several, the
    metadata also holds antenna_snr_db, a vector of each one's SNR.

    For each burst, good or bad, the port "reports" gives a PDU of the equalised symbols, whose
    metadata also holds the status, the reflectors and the channel's picture. The port "pictures"
    gives that picture alone. Finding reflectors is slower than real time, so a live flowgraph
    needs a `report_interval_s`. With `threads` at 0 it uses one for each core, up to four; results
    never depend on that.

    With an `audio_rate` other than 0, the inputs are microphones: real sound at that sample rate,
    centred on the profile's sound_carrier. The other arguments are those of link.Receiver.
    """

    _engine: _Receiving

    def __init__(
        self,
        profile: ProfileLike = "default",
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        effort: str = EFFORT,
        report_interval_s: float = 0,
        threads: int = 0,
        antennas: int = 1,
        audio_rate: float = 0,
    ) -> None:
        profile, antennas = Profile.load(profile), check_antenna_count(antennas)
        audio_rate = check_audio_rate(audio_rate, profile)
        super().__init__("otfs_receiver", [sample_type(audio_rate).itemsize] * antennas, [])
        threads = checks.integer("threads", threads, 0, MAX_THREADS) or usual_threads()
        reader = reader_for(profile, detector, weights, antennas)
        self._engine = engine = _Receiving(
            self, reader, effort, report_interval_s, threads, antennas, audio_rate
        )
        self._publisher, self._profile = engine.publisher, reader.profile
        self._widget: Any = None
        for port in ("pdus", "reports", "pictures"):
            self.message_port_register_hier_out(port)
            self.msg_connect(engine, port, self, port)

    def widget(self) -> Any:
        """A QWidget of the equalised symbols, the channel with its reflectors, goodput and counts.

        Call this from the GUI's thread, once there is a QApplication.
        """
        if self._widget is None:
            checks.need("PyQt5.QtWidgets", "a display")
            from ._receiver_panel import ReceiverPanel

            monitor = Monitor(self._profile, self._publisher)
            self._widget, self._engine.monitor = ReceiverPanel(monitor), monitor
        return self._widget
