"""The receiver's detectors: one for each part in the plan and each QAM order."""

import threading
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ... import phy
from ...phy._detection import empty_detection, one_frame
from ...phy._detector import DetectorKind, Engine, check_takes_weights, choose_kind, make_engine
from ...phy._native import LEARNED_KINDS, NativeDetector, Work
from ...phy._paths import stacked
from ...phy._weights import PAPER_LAYERS, GivenWeights, WeightsLike, given_weights
from ..format._codes import least_snr
from ..format._pilot import pilots_of
from ..format._profile import Profile
from ._budget import detection_price
from ._records import Detected, Detecting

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


class _Input(NamedTuple):
    samples: np.ndarray
    paths: phy.Paths
    noise_var: float
    prior: np.ndarray | None
    taps: int


def _shortened(job: Detecting) -> tuple[int, phy.Paths, float]:
    loss, header = _NEGLIGIBLE, job.verdict.header
    if job.part == QUICK:
        least = least_snr(header.qam, header.code) if header else _LEAST_FOR_HEADER
        loss = max(1 / (_AMPLE * least * job.estimate.noise_var) - 1, loss)
    return job.estimate.shortened(loss)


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

    def __call__(self, jobs: list[Detecting]) -> list[Detected]:
        """Demodulate and detect frames, unless one has been `done` as well on its estimate.

        The cost grows with the square of the taps. Until the header is read, the order is the
        profile's. A detector that is not native does without the prior.
        """
        results: dict[int, Detected] = {}
        batches: dict[tuple[str, int, int, bool], dict[int, _Input]] = defaultdict(dict)
        for i, job in enumerate(jobs):
            qam, (first, paths, noise_var) = job.verdict.qam or self._profile.qam, _shortened(job)
            taps, done = int(paths.delay[0, -1]) + 1, job.done
            if done and (done.part, done.qam) == (job.part, qam) and done.taps >= taps:
                results[i] = done
                continue
            samples = job.aligned.extended[first : first + self._profile.frame.samples]
            batch = batches[job.part, qam, job.aligned.burst_format, job.prior is None]
            batch[i] = _Input(samples, paths, noise_var, job.prior, taps)
        for (part, qam, burst_format, _), batch in batches.items():
            results.update(
                zip(batch, self._detect(part, qam, burst_format, [*batch.values()]), strict=True)
            )
        return [results[i] for i in range(len(jobs))]

    def _detect(
        self, part: str, qam: int, burst_format: int, batch: list[_Input]
    ) -> list[Detected]:
        frame, engine = self._profile.frame, self._get(part, qam, burst_format)
        samples, paths, noise_vars, priors, taps = zip(*batch, strict=True)
        received = phy.demodulate(frame, np.array(samples), padding=True)
        found = empty_detection(len(batch), frame, qam)
        given = (received, stacked(paths), np.array(noise_vars, np.float32), found)
        if priors[0] is not None and isinstance(engine, NativeDetector):
            work: Work | None = engine(*given, np.array(priors))
        else:
            work = engine(*given)
        return [
            Detected(part, qam, count, one_frame(found, i), detection_price(work, qam, count))
            for i, count in enumerate(taps)
        ]
