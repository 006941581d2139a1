"""The one loop that takes a candidate through the stages, and tries again as its plan says."""

import math
from collections.abc import Iterator

import numpy as np

from ...phy._detector import DetectorKind
from ...phy._qam import mean_symbols
from ...phy._smoother import Estimate
from ...phy._weights import WeightsLike
from ..format._header import Header
from ..format._profile import BURST_FORMATS, Profile, obstacle_to_format_2
from . import _plan
from ._align import Aligner, is_sure
from ._budget import ALIGNING, MEASURING, REFINING, Budget
from ._decode import Judge, MisfitJudge, PacketDecoder
from ._detect import DETECTOR, LINEAR, QUICK, Detectors
from ._estimate import ChannelEstimator
from ._plan import is_hopeless
from ._records import Aligned, Attempt, Burst, Candidate, Detected, Reception, Verdict

_CLEAR_NOISE = 0.2  # of a frame's unit power: from 6 dB, every detector reads the header alike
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
        formats = BURST_FORMATS[:1] if obstacle_to_format_2(profile) else BURST_FORMATS
        self.estimators = {each: ChannelEstimator(profile, each) for each in formats}
        self._align = Aligner(profile, self.estimators)
        self._last_header: Header | None = None
        self.detectors = Detectors(profile, detector, weights)
        self._judge: Judge = MisfitJudge(profile, self.estimators)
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
        is_guess = not (best.aligned.candidate.score or best.verdict.header)
        for retry in () if is_guess else self._plan.retries:
            if retry.when(best.verdict) and not (budget.limited and is_hopeless(best)):
                realigns = retry.aliases or retry.every_lead or retry.other_format
                best = (self._realign if realigns else self._redetect)(best, retry, budget)
        budget.charge(MEASURING * (best.verdict.packet is None))
        return Reception(self._burst(best), best) if best.verdict.vouched else None

    def _attempt(
        self,
        aligned: Aligned,
        part: str | None = None,
        earlier: Attempt | None = None,
        refine: bool = False,
    ) -> Attempt:
        """Estimate, detect and judge. An `earlier` attempt on this frame lends what it learnt."""
        price: float = ALIGNING if earlier is None else REFINING * refine
        estimator, prior = self.estimators[aligned.burst_format], None
        if earlier is None:
            estimate = estimator.from_pilots(aligned.frame)
            verdict, pilot_noise = self._judge.opening(aligned), estimate.noise_var
        else:
            estimate, verdict, pilot_noise = earlier.estimate, earlier.verdict, earlier.pilot_noise
            if refine:
                estimate = estimator.refine(aligned.frame, estimate, self._symbols(earlier))
                prior = verdict.feedback
        detected = None
        if verdict.qam is None:
            is_clear = earlier is None and pilot_noise < _CLEAR_NOISE
            asked = part if earlier and part else QUICK
            verdict, detected = self._read_header(asked, verdict, aligned, estimate, is_clear)
            price += (
                0 if is_clear and verdict.qam not in (None, self.profile.qam) else detected.price
            )
        if verdict.qam is not None:
            part, done = part or self._plan.first(verdict), detected
            detected = self.detectors(part, verdict, aligned, estimate, done, prior)
            verdict = self._judge(verdict, detected.found, aligned, estimate)
            is_paid = detected is done and verdict.qam == self.profile.qam
            price += verdict.price + (0 if is_paid else detected.price)
        assert detected
        return Attempt(aligned, estimate, detected, verdict, pilot_noise, price)

    def _read_header(
        self, part: str, known: Verdict, aligned: Aligned, estimate: Estimate, is_clear: bool
    ) -> tuple[Verdict, Detected]:
        """On a clear link, first as if it were the last one again, which saves a detection.

        The result and its price are the same either way, so it is no matter which thread was last.
        """
        last = self._last_header
        if is_clear and last and last.qam != self.profile.qam:
            detected = self.detectors(part, Verdict(last.qam, header=last), aligned, estimate)
            verdict = self._judge.read_header(known, detected.found.llr, aligned.burst_format)
            if verdict.header and (verdict.qam, verdict.header.code) == (last.qam, last.code):
                return verdict, detected
        detected = self.detectors(part, known, aligned, estimate)
        verdict = self._judge.read_header(known, detected.found.llr, aligned.burst_format)
        self._last_header = verdict.header or last
        return verdict, detected

    def _realign(self, best: Attempt, retry: _plan.Retry, budget: Budget) -> Attempt:
        for alignment in self._alignments(best.aligned, retry):
            if not (retry.when(best.verdict) and budget.allows(retry.reserve)):
                break
            aligned = self._align.again(best.aligned.candidate, *alignment)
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
            reserve = max(retry.reserve, _plan.remoteness(best.verdict))
            if not (retry.when(best.verdict) and budget.allows(reserve)):
                break
            attempt = self._attempt(best.aligned, retry.detector, best, refine)
            budget.charge(attempt.price)
            # A detector that comes later in the plan has the last word.
            later = retry.detector != best.detected.part
            if not (later or self._judge.prefers(attempt.verdict, best.verdict)):
                break
            best = attempt
        return best

    def _alignments(
        self, aligned: Aligned, retry: _plan.Retry
    ) -> Iterator[tuple[int, int | None, int | None]]:
        """Format, alias and lead."""
        own = aligned.burst_format
        if retry.other_format and not is_sure(aligned):
            yield from ((other, None, None) for other in self.estimators if other != own)
        yield from ((own, aligned.alias + alias, None) for alias in retry.aliases)
        if retry.every_lead:
            yield from ((own, aligned.alias, int(lead)) for lead in self._align.leads)

    def _symbols(self, attempt: Attempt) -> np.ndarray:
        """Posterior means, which the linear detector's own soft symbols are not."""
        detected, feedback = attempt.detected, attempt.verdict.feedback
        if feedback is None and detected.part not in (QUICK, LINEAR):
            return detected.found.soft
        llr = detected.found.llr if feedback is None else detected.found.llr + feedback
        means, pilots = (
            mean_symbols(llr, detected.qam),
            self.estimators[attempt.aligned.burst_format].pilots,
        )
        np.copyto(means, pilots.values, where=pilots.known)
        return means

    def _noise_share(self, attempt: Attempt) -> float:
        """Of a failed burst, what the decisions leave unexplained.

        Interference that is bad enough to lose it can pass with the pilots for a part of the
        channel.
        """
        verdict, aligned = attempt.verdict, attempt.aligned
        estimator = self.estimators[aligned.burst_format]
        if not math.isnan(verdict.misfit):
            return verdict.misfit
        if verdict.packet and estimator.whole_rows:
            return attempt.pilot_noise
        misfit = estimator.misfit(aligned.frame, attempt.estimate, self._symbols(attempt))
        # Soft symbols absorb some noise. Beside a partial guard lies data, which passes for noise.
        return max(misfit, attempt.pilot_noise * estimator.whole_rows)

    def _burst(self, attempt: Attempt) -> Burst:
        verdict, aligned = attempt.verdict, attempt.aligned
        noise = min(max(self._noise_share(attempt), _NOISE_SHARES[0]), _NOISE_SHARES[1])
        payload = verdict.packet.payload if verdict.packet else None
        numbered = verdict.packet or verdict.header
        return Burst(
            aligned.candidate.position,
            aligned.cfo * self.profile.sample_rate,
            10 * math.log10((1 - noise) / noise),
            self._symbols(attempt).take(self.profile.data_cells),
            attempt.estimate.paths,
            payload if verdict.bits is None else np.packbits(verdict.bits).tobytes(),
            numbered.sequence if numbered else None,
        )
