"""From candidates to the bits of frames that have no header, code or CRC."""

from collections.abc import Sequence

import numpy as np

from .. import phy
from ..phy._qam import bits_per_symbol
from ._align import Aligned
from ._decoder import Burst, FrameDecoder
from ._estimator import effective_noise
from ._profile import Profile
from ._search import Candidate
from ._smoother import Fit, power

_REFINEMENTS = 4
_LEAST_SNR = 2.0  # with no CRC, this alone tells a frame from interference
_ALIASES = (0, 1, -1, 2, -2)


class RawDecoder(FrameDecoder):
    def __init__(self, profile: Profile, kind: str) -> None:
        super().__init__(profile)
        self._chosen = self._detector(kind, profile.qam)

    def __call__(self, candidates: Sequence[Candidate]) -> list[Burst]:
        return [burst for burst in map(self._decode, candidates) if burst]

    def align(self, candidate: Candidate) -> Aligned:
        """Someone else's frames may have no valleys to steer by, so try every alias and timing."""

        def best(options: list[Aligned]) -> int:
            frames = np.concatenate([option.frames for option in options])
            fit = self._estimator.from_pilots(frames)
            return int(self._detect(self._linear, frames, fit)[1].argmin())

        first = self._aligner([candidate])
        if not first.has_pilot[0]:
            return first
        alias = _ALIASES[best([self._aligner([candidate], alias) for alias in _ALIASES])]
        options = [self._aligner([candidate], alias, lead) for lead in self._aligner.leads]
        return options[best(options)]

    def _detect(
        self, detector: phy.Detector, frames: np.ndarray, fit: Fit
    ) -> tuple[phy.Detection, np.ndarray]:
        """Also returns the power that the decisions leave unexplained."""
        frame = self._profile.frame
        found = detector(phy.demodulate(frame, frames), fit.paths, effective_noise(fit))
        residual = self._estimator.residual(frames, fit.paths, phy.modulate(frame, found.hard))
        return found, power(residual).mean(axis=1)

    def _decode(self, candidate: Candidate) -> Burst | None:
        aligned = self.align(candidate)
        if not aligned.has_pilot[0]:
            return None
        fit = self._estimator.from_pilots(aligned.frames)
        found, misfit = self._detect(self._chosen, aligned.frames, fit)
        for _ in range(_REFINEMENTS):
            fit = self._estimator.refine(aligned.frames, fit.paths, found.soft)
            found, misfit = self._detect(self._chosen, aligned.frames, fit)
        if misfit[0] * (1 + _LEAST_SNR) > 1:
            return None
        burst = self._burst(aligned, 0, fit.paths, misfit[0], found.soft[0])
        bits = found.bits.reshape(-1, bits_per_symbol(self._profile.qam))
        burst._bits = bits[self._profile.data_cells].ravel()
        burst.payload, burst._score = np.packbits(burst._bits).tobytes(), candidate.score
        return burst
