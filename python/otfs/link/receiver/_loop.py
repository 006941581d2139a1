"""The one loop that takes a candidate through the stages, and tries again as its plan says."""

import math
from collections.abc import Iterator

import numpy as np

from ...phy._detector import DetectorKind
from ...phy._qam import mean_symbols
from ...phy._weights import WeightsLike
from ..format._profile import Profile
from . import _plan
from ._align import Aligner
from ._budget import ALIGNING, JUDGING, REFINING, Budget
from ._decode import Judge, MisfitJudge, PacketDecoder
from ._detect import DETECTOR, LINEAR, QUICK, Detectors
from ._estimate import ChannelEstimator
from ._plan import is_hopeless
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
        self.profile, self.align_only = profile, align_only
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

    def begin(self, candidate: Candidate) -> Attempt | None:
        """The first attempt, or None for a false alarm."""
        aligned = self._align(candidate)
        return self._attempt(aligned) if aligned.has_pilot else None

    def finish(self, best: Attempt, budget: Budget) -> Reception | None:
        """Retry as far as the plan and the budget go. None for a false alarm."""
        budget.earn(best.aligned.candidate.position)
        budget.charge(best.price)
        for retry in self._plan.retries:
            if retry.when(best.verdict) and not (budget.limited and is_hopeless(best)):
                realigns = retry.aliases or retry.every_lead
                best = (self._realign if realigns else self._redetect)(best, retry, budget)
        return Reception(self._burst(best), best) if best.verdict.vouched else None

    def _attempt(
        self,
        aligned: Aligned,
        part: str | None = None,
        earlier: Attempt | None = None,
        refine: bool = False,
    ) -> Attempt:
        """Estimate, detect and judge. An `earlier` attempt on this frame lends what it learnt."""
        price: float = JUDGING + (ALIGNING if earlier is None else REFINING * refine)
        if earlier is None:
            estimate = self._estimator.from_pilots(aligned.frame)
            verdict, pilot_noise = self._judge.opening(aligned), estimate.noise_var
        else:
            estimate, verdict, pilot_noise = earlier.estimate, earlier.verdict, earlier.pilot_noise
            if refine:
                estimate = self._estimator.refine(aligned.frame, estimate, self._symbols(earlier))
        detected = None
        if verdict.qam is None:
            detected = self.detectors(
                part if earlier and part else QUICK, verdict, aligned, estimate
            )
            verdict = self._judge.read_header(verdict, detected.found.llr)
            price += detected.price
        if verdict.qam is not None:
            part = part or self._plan.first(verdict)
            detected = self.detectors(part, verdict, aligned, estimate, detected)
            verdict = self._judge(verdict, detected.found, aligned, estimate)
            price += detected.price
        assert detected
        return Attempt(aligned, estimate, detected, verdict, pilot_noise, price)

    def _realign(self, best: Attempt, retry: _plan.Retry, budget: Budget) -> Attempt:
        for alias, lead in self._alignments(best.aligned, retry):
            if not (retry.when(best.verdict) and budget.allows(retry.reserve)):
                break
            aligned = self._align(best.aligned.candidate, alias, lead)
            attempt = self._attempt(aligned) if aligned.has_pilot else None
            budget.charge(attempt.price if attempt else ALIGNING)
            if attempt and self._judge.prefers(attempt.verdict, best.verdict):
                best = attempt
        return best

    def _redetect(self, best: Attempt, retry: _plan.Retry, budget: Budget) -> Attempt:
        refine = retry.refinements > 0
        if not refine and retry.detector == best.detected.part:  # it would give the same
            return best
        for _ in range(retry.refinements or 1):
            if not (retry.when(best.verdict) and budget.allows(retry.reserve)):
                break
            attempt = self._attempt(best.aligned, retry.detector, best, refine)
            budget.charge(attempt.price)
            # A detector that comes later in the plan has the last word.
            later = retry.detector != best.detected.part
            if not (later or self._judge.prefers(attempt.verdict, best.verdict)):
                break
            best = attempt
        return best

    def _alignments(self, aligned: Aligned, retry: _plan.Retry) -> Iterator[tuple[int, int | None]]:
        yield from ((alias, None) for alias in retry.aliases)
        if retry.every_lead:
            yield from ((aligned.alias, int(lead)) for lead in self._align.leads)

    def _symbols(self, attempt: Attempt) -> np.ndarray:
        """Posterior means, which the linear detector's own soft symbols are not."""
        detected, pilots = attempt.detected, self.profile.pilots
        if detected.part not in (QUICK, LINEAR):
            return detected.found.soft
        means = mean_symbols(detected.found.llr, detected.qam)
        np.copyto(means, pilots.values, where=pilots.known)
        return means

    def _noise_share(self, attempt: Attempt) -> float:
        """Of a failed burst, what the decisions leave unexplained.

        Interference that is bad enough to lose it can pass with the pilots for a part of the
        channel.
        """
        verdict, aligned = attempt.verdict, attempt.aligned
        if not math.isnan(verdict.misfit):
            return verdict.misfit
        if verdict.packet and self._estimator.whole_rows:
            return attempt.pilot_noise
        misfit = self._estimator.misfit(aligned.frame, attempt.estimate, self._symbols(attempt))
        # Soft symbols absorb some noise. Beside a partial guard lies data, which passes for noise.
        return max(misfit, attempt.pilot_noise * self._estimator.whole_rows)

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
