"""The one loop that takes a candidate through the stages, and tries again as its plan says."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from ...phy._detector import DetectorKind
from ...phy._qam import mean_symbols
from ...phy._smoother import Estimate
from ...phy._weights import WeightsLike
from ..format._profile import Profile
from . import _plan
from ._align import Aligner
from ._decode import Judge, MisfitJudge, PacketDecoder
from ._detect import DETECTOR, LINEAR, Detectors
from ._estimate import ChannelEstimator
from ._records import Aligned, Attempt, Burst, Candidate, Reception

_NOISE_SHARES = (1e-6, 0.999)  # of a frame's unit power: SNRs from 60 down to -30 dB


class BurstReader:
    """Reads packets or raw frames, by the profile. Safe to call from several threads at once.

    Args:
        align_only: stop once timing and carrier are settled, and judge those by the misfit.
    """

    def __init__(
        self,
        profile: Profile,
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        align_only: bool = False,
    ) -> None:
        self.profile = profile
        self._estimator = ChannelEstimator(profile)
        self._align = Aligner(profile, self._estimator)
        self.detectors = Detectors(profile, detector, weights)
        self._judge: Judge = MisfitJudge(profile, self._estimator)
        if align_only:
            self._plan = _plan.FOR_ALIGNING[profile.framing]
        elif profile.framing == "raw":
            self._plan = _plan.FOR_RAW_FRAMES
        else:
            self._judge, self._plan = PacketDecoder(profile), _plan.for_packets(self.detectors.kind)

    def __call__(self, candidate: Candidate) -> Reception | None:
        """None for a false alarm."""
        aligned = self._align(candidate)
        if not aligned.has_pilot:
            return None
        best = self._attempt(aligned, self._plan.first)
        for retry in self._plan.retries:
            best = self._retry(best, retry)
        return Reception(self._burst(best), best) if best.verdict.vouched else None

    def _attempt(
        self,
        aligned: Aligned,
        detector: str,
        earlier: Attempt | None = None,
        refine: bool = False,
    ) -> Attempt:
        """Estimate, detect and judge. An `earlier` attempt on this frame lends what it learnt."""
        estimate: Estimate
        if earlier is None:
            estimate = self._estimator.from_pilots(aligned.frame)
            verdict, pilot_noise = self._judge.opening(aligned), estimate.noise_var
        else:
            estimate, verdict, pilot_noise = earlier.estimate, earlier.verdict, earlier.pilot_noise
            if refine:
                estimate = self._estimator.refine(aligned.frame, estimate, earlier.detection.soft)
        detect = cache(partial(self.detectors, aligned=aligned, estimate=estimate))
        if verdict.qam is None:
            found = detect(LINEAR if earlier is None else detector, self.profile.qam)
            verdict = self._judge.read_header(verdict, found.llr)
        if verdict.qam is not None:
            found = detect(detector, verdict.qam)
            verdict = self._judge(verdict, found, aligned, estimate)
        return Attempt(aligned, estimate, detector, found, verdict, pilot_noise)

    def _retry(self, best: Attempt, retry: _plan.Retry) -> Attempt:
        if retry.aliases or retry.every_lead:
            for alias, lead in self._alignments(best.aligned, retry):
                if not retry.when(best.verdict):
                    break
                aligned = self._align(best.aligned.candidate, alias, lead)
                if aligned.has_pilot:
                    best = self._better(self._attempt(aligned, retry.detector), best)
            return best
        for _ in range(retry.refinements or 1):
            if not retry.when(best.verdict):
                break
            if not retry.refinements and retry.detector == best.detector and best.verdict.qam:
                break  # it has been tried on just this estimate
            attempt = self._attempt(best.aligned, retry.detector, best, retry.refinements > 0)
            best = self._better(attempt, best)
            if best is not attempt:  # the next would start from the same place
                break
        return best

    def _alignments(self, aligned: Aligned, retry: _plan.Retry) -> Iterator[tuple[int, int | None]]:
        yield from ((alias, None) for alias in retry.aliases)
        if retry.every_lead:
            yield from ((aligned.alias, int(lead)) for lead in self._align.leads)

    def _better(self, new: Attempt, old: Attempt) -> Attempt:
        """On the same frame, a detector that comes later in the plan has the last word."""
        later = new.aligned is old.aligned and new.detector != old.detector
        return new if later or self._judge.prefers(new.verdict, old.verdict) else old

    def _symbols(self, attempt: Attempt) -> np.ndarray:
        """Posterior means, which the linear detector's own soft symbols are not."""
        if attempt.detector != LINEAR:
            return attempt.detection.soft
        pilots, llr = self.profile.pilots, attempt.detection.llr
        means = mean_symbols(llr, attempt.verdict.qam or self.profile.qam)
        np.copyto(means, pilots.values, where=pilots.known)
        return means

    def _noise_share(self, attempt: Attempt) -> float:
        if not math.isnan(attempt.verdict.misfit):
            return attempt.verdict.misfit
        if self._estimator.whole_rows:
            return attempt.pilot_noise
        # Data lies beside the pilot, where it passes for noise.
        return self._estimator.misfit(
            attempt.aligned.frame, attempt.estimate, self._symbols(attempt)
        )

    def _burst(self, attempt: Attempt) -> Burst:
        verdict, aligned = attempt.verdict, attempt.aligned
        noise = min(max(self._noise_share(attempt), _NOISE_SHARES[0]), _NOISE_SHARES[1])
        payload = verdict.packet.payload if verdict.packet else None
        return Burst(
            aligned.candidate.position,
            aligned.cfo * self.profile.sample_rate,
            10 * math.log10((1 - noise) / noise),
            self._symbols(attempt).take(self.profile.data_cells),
            attempt.estimate.paths,
            payload if verdict.bits is None else np.packbits(verdict.bits).tobytes(),
            verdict.header.sequence if verdict.header else None,
        )
