"""The receiver's detectors: one for each part in the plan and each QAM order."""

import threading

import numpy as np

from ... import phy
from ...phy._detector import LEARNED_KINDS, DetectorKind, check_takes_weights, choose_kind
from ...phy._smoother import Estimate
from ...phy._weights import WeightsLike, given_weights
from ..format._profile import Profile
from ._records import Aligned

DETECTOR = "cascade"
# The parts. The others are named after their built-in kinds.
LINEAR, CHOSEN = "mmse", "chosen"
_NEGLIGIBLE = 0.05  # of the noise: the power of the outer taps that a detector can do without


class Detectors:
    """Makes each detector when a burst first needs it, so a user's need not know every order.

    Attributes:
        kind: the chosen one.
        weights: the user's, which serve the order that they were trained for.
    """

    def __init__(
        self, profile: Profile, kind: DetectorKind = DETECTOR, weights: WeightsLike = None
    ) -> None:
        self._profile = profile
        self.kind, self.weights = choose_kind(kind), given_weights(weights)
        if self.weights:
            check_takes_weights(self.kind)
        self._made: dict[tuple[str, int], phy.Detector] = {}
        self._lock = threading.Lock()
        self._get(CHOSEN, profile.qam)  # so that a kind that cannot work is refused now

    def _get(self, part: str, qam: int) -> phy.Detector:
        with self._lock:
            if (part, qam) not in self._made:
                kind = self.kind if part == CHOSEN else part
                fits = self.weights and self.weights.qam == qam and kind in LEARNED_KINDS
                weights, profile = self.weights if fits else None, self._profile
                self._made[part, qam] = phy.Detector(
                    kind, profile.frame, qam, weights=weights, pilots=profile.pilots
                )
            return self._made[part, qam]

    def __call__(self, part: str, qam: int, aligned: Aligned, estimate: Estimate) -> phy.Detection:
        """Demodulate and detect a frame. The cost grows with the square of the taps."""
        frame = self._profile.frame
        first, paths, noise_var = estimate.shortened(_NEGLIGIBLE)
        received = phy.demodulate(frame, aligned.extended[first : first + frame.samples])
        return self._get(part, qam)(received, paths, np.float32(noise_var))
