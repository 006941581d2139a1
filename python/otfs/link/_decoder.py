"""From candidates to payloads. Extra effort goes only to the bursts that need it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import phy
from ..phy._qam import ORDERS, bits_per_symbol
from . import _fec
from ._align import Aligned, Aligner
from ._coding import Coding
from ._estimator import ChannelEstimator, effective_noise
from ._packet import HEADER_BYTES, Header, Packet, header_version
from ._profile import Profile
from ._search import Candidate
from ._smoother import Fit, power

REFINEMENTS = 2
_RAW_REFINEMENTS = 4
_LEAST_RAW_SNR = 2.0  # raw frames have no CRC, so this alone tells them from interference


@dataclass
class Burst:
    """One burst, as far as it could be read.

    Attributes:
        position: the index in the stream of its first sample.
        cfo_hz: the carrier offset, which includes the centre of the Doppler spread.
        snr_db: burst power over the noise in the symbol-rate bandwidth.
        payload: its bytes, or None if the CRC failed. For raw framing, its bits packed into bytes.
        sequence: from its header; None for raw framing, or if the header was unreadable.
        symbols: the data cells' posterior means.
        paths: the estimated channel.
    """

    position: int
    cfo_hz: float
    snr_db: float
    symbols: np.ndarray
    paths: phy.Paths
    payload: bytes | None = None
    sequence: int | None = None
    _packet: Packet | None = field(default=None, repr=False)
    _bits: np.ndarray | None = field(default=None, repr=False)
    _version: int = field(default=0, repr=False)
    _score: float = field(default=0, repr=False)


class Decoder:
    """Safe to call from several threads at once."""

    def __init__(self, profile: Profile, kind: str) -> None:
        self._profile = profile
        self.estimator = ChannelEstimator(profile)
        self._aligner = Aligner(profile, self.estimator)
        self._detectors = {
            qam: phy.Detector(kind, profile.frame, qam, pilots=profile.pilots) for qam in ORDERS
        }
        self._linear = phy.Detector("mmse", profile.frame, profile.qam, pilots=profile.pilots)
        self._likely_qam = profile.qam  # a guess that only saves time
        if profile.framing == "packet":
            self._codings = {qam: Coding(profile, qam) for qam in ORDERS}
            _fec.decoder(8 * HEADER_BYTES)

    def __call__(self, candidates: Sequence[Candidate]) -> list[Burst]:
        if self._profile.framing == "raw":
            return [burst for candidate in candidates for burst in self._raw(candidate)]
        bursts = self._packets(candidates, 0)
        for i, candidate in enumerate(candidates):
            for alias in (1, -1):
                burst = bursts[i]
                if burst and not burst._version:
                    other = self._packets([candidate], alias)[0]
                    bursts[i] = other if other and other._version else burst
        return [burst for burst in bursts if burst]

    def _burst(self, aligned: Aligned, i: int, fit: Fit, row: int, soft: np.ndarray) -> Burst:
        noise = float(np.clip(fit.noise_var[row], 1e-6, 0.999))  # frames have unit power
        return Burst(
            int(aligned.position[i]),
            float(aligned.cfo[i] * self._profile.sample_rate),
            float(10 * np.log10((1 - noise) / noise)),
            soft.take(self._profile.data_cells),
            fit.paths[row],
        )

    def _packets(self, candidates: Sequence[Candidate], alias: int) -> list[Burst | None]:
        aligned = self._aligner(candidates, alias)
        bursts: list[Burst | None] = [None] * len(candidates)
        todo = np.flatnonzero(aligned.has_pilot)
        if not len(todo):
            return bursts
        frames = aligned.frames[todo]
        received = phy.demodulate(self._profile.frame, frames)
        fit = self.estimator.from_pilots(frames)
        headers: list[bytes | None] = [None] * len(todo)
        for refinements in range(REFINEMENTS + 1):
            soft, packets = self._attempt(received, fit, headers)
            for row, (i, header, packet) in enumerate(zip(todo, headers, packets, strict=True)):
                bursts[i] = burst = self._burst(aligned, i, fit, row, soft[row])
                burst._packet, burst._score = packet, candidates[i].score
                burst._version = header_version(header) if header else 0
                fields = Header.from_bytes(header) if header else None
                burst.sequence = fields.sequence if fields else None
                burst.payload = packet.payload if packet else None
            # Without a header the decisions are too poor to learn from.
            again = np.array(
                [
                    bool(header) and not packet
                    for header, packet in zip(headers, packets, strict=True)
                ]
            )
            if not again.any() or refinements == REFINEMENTS:
                break
            todo, frames, received = todo[again], frames[again], received[again]
            headers = [header for header, retry in zip(headers, again, strict=True) if retry]
            fit = self.estimator.refine(frames, fit.paths[again], soft[again])
        return bursts

    def _attempt(
        self, received: np.ndarray, fit: Fit, headers: list[bytes | None]
    ) -> tuple[np.ndarray, list[Packet | None]]:
        """Detect and decode once, filling in the headers that are still unknown."""
        noise = effective_noise(fit)
        soft = np.zeros_like(received)
        llr: dict[tuple[int, int], np.ndarray] = {}

        def detect(detector: phy.Detector, rows: list[int]) -> np.ndarray:
            found = detector(received[rows], fit.paths[np.array(rows)], noise[rows])
            soft[rows] = found.soft
            if detector is not self._linear:
                llr.update(
                    {
                        (row, detector.qam): values
                        for row, values in zip(rows, found.llr, strict=True)
                    }
                )
            return found.llr

        for detector in (self._detectors[self._likely_qam], self._linear):
            if rows := [row for row, header in enumerate(headers) if header is None]:
                read = self._codings[detector.qam].decode_headers(detect(detector, rows))
                for row, header in zip(rows, read, strict=True):
                    headers[row] = header if header_version(header) else None

        fields = [Header.from_bytes(header) if header else None for header in headers]
        for qam in ORDERS:
            if rows := [
                row for row, f in enumerate(fields) if f and f.qam == qam and (row, qam) not in llr
            ]:
                detect(self._detectors[qam], rows)
                self._likely_qam = qam
        return soft, [
            self._codings[f.qam].decode_body(llr[row, f.qam], f) if f else None
            for row, f in enumerate(fields)
        ]

    def _detect_raw(
        self, frames: np.ndarray, fit: Fit, detector: phy.Detector
    ) -> tuple[phy.Detection, np.ndarray]:
        """Also returns the power that the decisions leave unexplained."""
        frame = self._profile.frame
        found = detector(phy.demodulate(frame, frames), fit.paths, effective_noise(fit))
        return found, power(
            self.estimator.residual(frames, fit.paths, phy.modulate(frame, found.hard))
        ).mean(axis=1)

    def align_raw(self, candidate: Candidate) -> Aligned:
        """Someone else's frames may have no valleys to steer by, so try every alias and timing."""

        def best(options: list[Aligned]) -> int:
            frames = np.concatenate([option.frames for option in options])
            return int(
                self._detect_raw(frames, self.estimator.from_pilots(frames), self._linear)[
                    1
                ].argmin()
            )

        first = self._aligner([candidate])
        if not first.has_pilot[0]:
            return first
        aliases = (0, 1, -1, 2, -2)
        alias = aliases[
            best([first, *(self._aligner([candidate], alias) for alias in aliases[1:])])
        ]
        options = [self._aligner([candidate], alias, lead) for lead in self._aligner.leads]
        return options[best(options)]

    def _raw(self, candidate: Candidate) -> list[Burst]:
        aligned = self.align_raw(candidate)
        if not aligned.has_pilot[0]:
            return []
        profile, detector = self._profile, self._detectors[self._profile.qam]
        fit = self.estimator.from_pilots(aligned.frames)
        found, misfit = self._detect_raw(aligned.frames, fit, detector)
        for _ in range(_RAW_REFINEMENTS):
            fit = self.estimator.refine(aligned.frames, fit.paths, found.soft)
            found, misfit = self._detect_raw(aligned.frames, fit, detector)
        if misfit[0] * (1 + _LEAST_RAW_SNR) > 1:
            return []
        burst = self._burst(aligned, 0, Fit(fit.paths, misfit, fit.error_share), 0, found.soft[0])
        burst._bits = found.bits.reshape(-1, bits_per_symbol(profile.qam))[
            profile.data_cells
        ].ravel()
        burst.payload, burst._score = np.packbits(burst._bits).tobytes(), candidate.score
        return [burst]
