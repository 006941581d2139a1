"""From candidates to packets. Extra effort goes only to the bursts whose CRC fails."""

from collections.abc import Sequence

import numpy as np

from .. import phy
from ..phy._qam import ORDERS
from . import _fec
from ._align import Aligner
from ._coding import Coding
from ._decoder import Burst, FrameDecoder
from ._estimator import effective_noise
from ._packet import HEADER_BYTES, Header, Packet, header_version
from ._profile import Profile
from ._search import Candidate
from ._smoother import Fit, power

REFINEMENTS = 2
Detectors = dict[int, phy.Detector]  # by QAM order


class PacketDecoder(FrameDecoder):
    def __init__(self, profile: Profile, kind: str) -> None:
        super().__init__(profile)
        self._aligner = Aligner(profile, self._estimator)
        self._linear = self._detector("mmse", profile.qam)
        chosen = {qam: self._detector(kind, qam) for qam in ORDERS}
        # Each attempt's detectors, and whether it first estimates again from the last decisions.
        self._attempts = [(chosen, False), *[(chosen, True)] * REFINEMENTS]
        if chosen[4].kind == "cascade":  # a CRC is a surer judge of its first stage than its own
            self._attempts.insert(
                0, ({qam: self._detector("bpicnet", qam) for qam in ORDERS}, False)
            )
        self._codings = {qam: Coding(profile, qam) for qam in ORDERS}
        self._likely_qam = profile.qam  # a guess that saves time
        _fec.decoder(8 * HEADER_BYTES)

    def __call__(self, candidates: Sequence[Candidate]) -> list[Burst]:
        bursts = self._decode(candidates, alias=0)
        for i, candidate in enumerate(candidates):
            for alias in (1, -1):
                burst = bursts[i]
                if burst and not burst._version:
                    other = self._decode([candidate], alias)[0]
                    bursts[i] = other if other and other._version else burst
        return [burst for burst in bursts if burst]

    def _decode(self, candidates: Sequence[Candidate], alias: int) -> list[Burst | None]:
        aligned = self._aligner(candidates, alias)
        bursts: list[Burst | None] = [None] * len(candidates)
        todo = np.flatnonzero(aligned.has_pilot)
        if not len(todo):
            return bursts
        frames = aligned.frames[todo]
        received = phy.demodulate(self._profile.frame, frames)
        fit = self._estimator.from_pilots(frames)
        headers = [b""] * len(todo)
        noise_var, soft = fit.noise_var, received  # the pilots' noise figure needs no decisions
        for detectors, refine in self._attempts:
            if refine:
                fit = self._estimator.refine(frames, fit.paths, soft)
            soft, packets = self._attempt(detectors, received, fit, headers)
            if not self._estimator.whole_rows:  # data lies beside the pilots, and passes for noise
                sent = phy.modulate(self._profile.frame, soft)
                noise_var = power(self._estimator.residual(frames, fit.paths, sent)).mean(axis=1)
            for row, i in enumerate(todo):
                burst = self._burst(aligned, i, fit.paths[row], noise_var[row], soft[row])
                header, packet = _fields(headers[row]), packets[row]
                burst.sequence = header.sequence if header else None
                burst.payload = packet.payload if packet else None
                burst._version = header_version(headers[row]) if headers[row] else 0
                burst._packet, burst._score = packet, candidates[i].score
                burst._received, bursts[i] = received[row], burst
            # Without a header the decisions are too poor to learn from.
            again = [
                row for row, packet in enumerate(packets) if not packet and _fields(headers[row])
            ]
            if not again:
                break
            todo, frames, received, noise_var, soft = (
                a[again] for a in (todo, frames, received, noise_var, soft)
            )
            headers, fit = [headers[row] for row in again], fit[again]
        return bursts

    def _attempt(
        self, detectors: Detectors, received: np.ndarray, fit: Fit, headers: list[bytes]
    ) -> tuple[np.ndarray, list[Packet | None]]:
        """Detect and decode once, filling in the headers that are still empty."""
        noise = effective_noise(fit)
        soft = np.zeros_like(received)
        llr: dict[tuple[int, int], np.ndarray] = {}  # by row and QAM order

        def detect(detector: phy.Detector, rows: list[int]) -> np.ndarray:
            found = detector(received[rows], fit.paths[np.array(rows)], noise[rows])
            soft[rows] = found.soft
            if detector is not self._linear:
                llr.update(zip([(row, detector.qam) for row in rows], found.llr, strict=True))
            return found.llr

        for detector in (detectors[self._likely_qam], self._linear):
            if rows := [row for row, header in enumerate(headers) if not header]:
                read = self._codings[detector.qam].decode_headers(detect(detector, rows))
                for row, header in zip(rows, read, strict=True):
                    headers[row] = header if header_version(header) else b""

        known = {row: header for row, header in enumerate(map(_fields, headers)) if header}
        for qam in ORDERS:
            if rows := [row for row in known if known[row].qam == qam and (row, qam) not in llr]:
                detect(detectors[qam], rows)
                self._likely_qam = qam
        packets: list[Packet | None] = [None] * len(headers)
        for row, fields in known.items():
            packets[row] = self._codings[fields.qam].decode_body(llr[row, fields.qam], fields)
        return soft, packets


def _fields(header: bytes) -> Header | None:
    return Header.from_bytes(header) if header else None
