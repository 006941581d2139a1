"""Synchronises frames without the help of a header or a CRC."""

import numpy as np

from .. import phy
from ._align import Aligned, Aligner
from ._estimator import ChannelEstimator, effective_noise
from ._profile import Profile
from ._search import Candidate
from ._smoother import Fit, power

_LEAST_SNR = 2.0  # this alone tells a frame from interference


class Synchroniser:
    """Tries the carrier offsets that the pilots cannot tell apart, and lets the data choose."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._estimator = ChannelEstimator(profile)
        self._aligner = Aligner(profile, self._estimator)
        self._linear = phy.Detector("mmse", profile.frame, profile.qam, pilots=profile.pilots)

    def detect(
        self, detector: phy.Detector, frames: np.ndarray, fit: Fit
    ) -> tuple[phy.Detection, np.ndarray]:
        """Also returns the share of each frame's power that the decisions leave unexplained."""
        frame = self._profile.frame
        found = detector(phy.demodulate(frame, frames), fit.paths, effective_noise(fit))
        residual = self._estimator.residual(frames, fit.paths, phy.modulate(frame, found.hard))
        return found, power(residual).mean(axis=1)

    def _best(self, options: list[Aligned]) -> tuple[int, float]:
        frames = np.concatenate([option.frames for option in options])
        _, misfit = self.detect(self._linear, frames, self._estimator.from_pilots(frames))
        return int(misfit.argmin()), misfit.min()

    def __call__(self, candidate: Candidate) -> Aligned | None:
        """None for a false alarm."""
        raw = self._profile.framing == "raw"
        aliases = (0, 1, -1, 2, -2) if raw else (0, 1, -1)
        options = [self._aligner([candidate], alias) for alias in aliases]
        if not options[0].has_pilot[0]:
            return None
        best, misfit = self._best(options)
        if raw:  # someone else's frames may have no quiet rows to steer the timing by
            options = [
                self._aligner([candidate], aliases[best], lead) for lead in self._aligner.leads
            ]
            best, misfit = self._best(options)
        return options[best] if misfit * (1 + _LEAST_SNR) < 1 else None
