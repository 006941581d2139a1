"""The receiver's detectors: one for each part in the plan and each QAM order."""

import threading

import numpy as np

from ... import phy
from ...phy._detection import empty_detection, one_frame
from ...phy._detector import DetectorKind, Engine, check_takes_weights, choose_kind, make_engine
from ...phy._native import LEARNED_KINDS, NativeDetector, Work
from ...phy._smoother import Estimate
from ...phy._weights import PAPER_LAYERS, GivenWeights, WeightsLike, given_weights
from ..format._codes import least_snr
from ..format._pilot import pilots_of
from ..format._profile import Profile
from ._budget import detection_price
from ._records import Aligned, Detected, Verdict

DETECTOR = "cascade"
QUICK, LINEAR, CHOSEN = "quick", "linear", "chosen"
# A built-in kind and its iterations, for each part but the chosen one.
_PARTS = {
    QUICK: ("mmse", None),  # on only as many taps as the packet needs
    LINEAR: ("mmse", None),
    "bpicnet": ("bpicnet", None),
    "brief BPICNet": ("bpicnet", PAPER_LAYERS),  # with the paper's weights
    "brief EP": ("banded_ep", 4),
    "EP": ("banded_ep", None),
    "turbo": ("banded_ep", 2),
}
_NEGLIGIBLE = 0.03  # of the noise: the power of the outer taps that any detector can do without
_AMPLE = 8.0  # times the least SNR for a packet, which the quick one keeps to
_LEAST_FOR_HEADER = least_snr(4, "1/2")  # so that the commonest packets need one detection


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
        self._made: dict[tuple[str, int, int], Engine] = {}
        self._lock = threading.Lock()
        self._get(
            CHOSEN, profile.qam, profile.burst_format
        )  # so that a kind that cannot work is refused now

    def _weights_for(self, kind: DetectorKind, qam: int) -> GivenWeights:
        is_for_another = isinstance(self.weights, phy.Weights) and self.weights.qam != qam
        return self.weights if kind in LEARNED_KINDS and not is_for_another else None

    def _get(self, part: str, qam: int, burst_format: int) -> Engine:
        with self._lock:
            if (part, qam, burst_format) not in self._made:
                kind, iterations = _PARTS.get(part, (self.kind, None))
                weights, profile = (
                    None if iterations else self._weights_for(kind, qam),
                    self._profile,
                )
                self._made[part, qam, burst_format] = make_engine(
                    kind, profile.frame, qam, weights, iterations, pilots_of(profile, burst_format)
                )
            return self._made[part, qam, burst_format]

    def __call__(
        self,
        part: str,
        verdict: Verdict,
        aligned: Aligned,
        estimate: Estimate,
        done: Detected | None = None,
        prior: np.ndarray | None = None,
    ) -> Detected:
        """Demodulate and detect a frame, unless `done` on this estimate is as good.

        The cost grows with the square of the taps. Until the header is read, the order is the
        profile's. A detector that is not native does without the prior.
        """
        frame, qam, loss = self._profile.frame, verdict.qam or self._profile.qam, _NEGLIGIBLE
        if part == QUICK:
            header = verdict.header
            least = least_snr(header.qam, header.code) if header else _LEAST_FOR_HEADER
            loss = max(1 / (_AMPLE * least * estimate.noise_var) - 1, loss)
        first, paths, noise_var = estimate.shortened(loss)
        taps = int(paths.delay[0, -1]) + 1
        if done and (done.part, done.qam) == (part, qam) and done.taps >= taps:
            return done
        received = phy.demodulate(frame, aligned.extended[None, first : first + frame.samples])
        found = empty_detection(1, frame, qam)
        engine, noise = (
            self._get(part, qam, aligned.burst_format),
            np.array([noise_var], np.float32),
        )
        if prior is not None and isinstance(engine, NativeDetector):
            work: Work | None = engine(received, paths, noise, found, prior[None])
        else:
            work = engine(received, paths, noise, found)
        return Detected(part, qam, taps, one_frame(found, 0), detection_price(work, qam, taps))
