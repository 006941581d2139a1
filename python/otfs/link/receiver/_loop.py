"""The one loop that takes candidates through the stages, and tries again as its plan says."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...phy._detector import DetectorKind
from ...phy._qam import mean_symbols
from ...phy._smoother import Estimate
from ...phy._weights import WeightsLike
from ..format._header import Header
from ..format._profile import Profile
from . import _plan
from ._align import Aligner
from ._align_raw import RawAligner
from ._budget import ALIGNING, MEASURING, REFINING, Budget
from ._decode import Judge, MisfitJudge, PacketDecoder
from ._detect import DETECTOR, LINEAR, QUICK, Detectors
from ._estimate_raw import RawEstimator, estimators_for
from ._find import margin
from ._plan import is_hopeless
from ._records import Aligned, Attempt, Candidate, Detected, Detecting, Reception, Verdict
from ._reflectors import Sounding
from ._result import BAD, DOUBTFUL, OK, Burst, with_sounding

_CLEAR_NOISE = 0.2  # of a frame's unit power: from 6 dB, every detector reads the header alike
_NOISE_SHARES = (1e-6, 0.999)  # of a frame's unit power: SNRs from 60 down to -30 dB
_RAW_BATCH, _RAW_ALTERNATIVES = 64, 8


class _Begun(NamedTuple):
    """An attempt before its detection."""

    job: Detecting
    pilot_noise: float
    price: float


class BurstReader:
    """Reads packets or raw frames, by the profile. Safe to call from several threads at once.

    Args:
        align_only: stop once timing and carrier are settled, and judge those by the misfit.

    Attributes:
        batch: how many bursts to give it at once. Raw frames can be too small to fill the
            detector's lanes alone. Packets must meet the budget one by one.
    """

    def __init__(
        self,
        profile: Profile,
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        align_only: bool = False,
    ) -> None:
        self.profile, self.align_only = profile, align_only
        self.estimators, self._margin = estimators_for(profile), margin(profile)
        self._last_header: Header | None = None
        self.detectors = Detectors(profile, detector, weights)
        self._align: Aligner | RawAligner
        self._judge: Judge = MisfitJudge(profile, self.estimators)
        if isinstance(raw := self.estimators[1], RawEstimator):
            self._align, self.batch = RawAligner(profile, raw), _RAW_BATCH
            self._plan = _plan.for_raw_frames(self.detectors.kind)
        else:
            self._align, self.batch = Aligner(profile, self.estimators), 1
            self._plan = _plan.for_packets(self.detectors.kind)
            self._judge = self._judge if align_only else PacketDecoder(profile)
        if align_only:
            self._plan = _plan.FOR_ALIGNING[profile.framing]

    def begin(self, candidates: list[Candidate]) -> list[Attempt]:
        """The first attempts, but for plain false alarms."""
        return self._first_attempts([self._align(candidate) for candidate in candidates])

    def finish(self, attempts: list[Attempt], budget: Budget) -> list[Reception]:
        """Retry as far as the plan and the budget go, and drop the false alarms."""
        best = dict(enumerate(attempts))
        for attempt in attempts:
            budget.earn(attempt.aligned.candidate.position)
            budget.charge(attempt.price)
        # One that only the pilot words suggested is a guess, unless it has a header.
        real = [i for i, a in best.items() if a.aligned.candidate.score or a.verdict.header]
        for retry in self._plan.retries:
            due = {
                i: best[i]
                for i in real
                if retry.when(best[i].verdict) and not (budget.limited and is_hopeless(best[i]))
            }
            if retry.aliases or retry.every_lead or retry.other_format:
                best |= {i: self._realign(attempt, retry, budget) for i, attempt in due.items()}
            elif due:
                best |= self._redetect(due, retry, budget)
        budget.charge(MEASURING * sum(each.verdict.packet is None for each in best.values()))
        return [
            Reception(self._burst(each), each) for each in best.values() if each.verdict.vouched
        ]

    def _first_attempts(self, frames: list[Aligned]) -> list[Attempt]:
        return self._concluded([self._begun(aligned) for aligned in frames if aligned.has_pilot])

    def _begun(
        self,
        aligned: Aligned,
        part: str | None = None,
        earlier: Attempt | None = None,
        refine: bool = False,
    ) -> _Begun:
        """Estimate, and read any header. An `earlier` attempt lends what it learnt."""
        price: float = ALIGNING if earlier is None else REFINING * refine
        estimator, prior = self.estimators[aligned.burst_format], None
        if earlier is None:
            estimate = estimator.from_pilots(aligned.frame)
            verdict, pilot_noise = self._judge.opening(aligned, estimate), estimate.noise_var
        else:
            estimate, verdict, pilot_noise = earlier.estimate, earlier.verdict, earlier.pilot_noise
            if refine:
                estimate = estimator.refine(aligned.frame, estimate, self._symbols(earlier))
                prior = verdict.feedback
        done = None
        if verdict.qam is None:
            is_clear = earlier is None and pilot_noise < _CLEAR_NOISE
            asked = part if earlier and part else QUICK
            verdict, done = self._read_header(asked, verdict, aligned, estimate, is_clear)
            price += 0 if is_clear and verdict.qam not in (None, self.profile.qam) else done.price
        job = Detecting(part or self._plan.first(verdict), verdict, aligned, estimate, done, prior)
        return _Begun(job, pilot_noise, price)

    def _concluded(self, begun: list[_Begun]) -> list[Attempt]:
        """Detect, all at once, and judge. Without a header there is nothing more to detect."""
        found = iter(self.detectors([each.job for each in begun if each.job.verdict.qam]))
        attempts = []
        for job, pilot_noise, price in begun:
            verdict, detected = job.verdict, next(found) if job.verdict.qam else job.done
            assert detected
            if verdict.qam:
                verdict = self._judge(verdict, detected.found, job.aligned, job.estimate)
                is_paid = detected is job.done and verdict.qam == self.profile.qam
                price += verdict.price + (0 if is_paid else detected.price)
            attempts.append(
                Attempt(job.aligned, job.estimate, detected, verdict, pilot_noise, price)
            )
        return attempts

    def _read_header(
        self, part: str, known: Verdict, aligned: Aligned, estimate: Estimate, is_clear: bool
    ) -> tuple[Verdict, Detected]:
        """On a clear link, first as if it were the last one again, which saves a detection.

        The result and its price are the same either way, so it is no matter which thread was last.
        """
        last = self._last_header
        if is_clear and last and last.qam != self.profile.qam:
            guess = Verdict(last.qam, header=last)
            (detected,) = self.detectors([Detecting(part, guess, aligned, estimate)])
            verdict = self._judge.read_header(known, detected.found.llr, aligned.burst_format)
            if verdict.header and (verdict.qam, verdict.header.code) == (last.qam, last.code):
                return verdict, detected
        (detected,) = self.detectors([Detecting(part, known, aligned, estimate)])
        verdict = self._judge.read_header(known, detected.found.llr, aligned.burst_format)
        self._last_header = verdict.header or last
        return verdict, detected

    def _realign(self, best: Attempt, retry: _plan.Retry, budget: Budget) -> Attempt:
        others = self._align.alternatives(best.aligned, retry)
        while retry.when(best.verdict) and budget.allows(retry.reserve):
            if not (some := [*islice(others, min(self.batch, _RAW_ALTERNATIVES))]):
                break
            attempts = self._first_attempts(some)
            budget.charge(sum(each.price for each in attempts) or ALIGNING)
            for attempt in attempts:
                best = attempt if self._judge.prefers(attempt.verdict, best.verdict) else best
        return best

    def _redetect(
        self, due: dict[int, Attempt], retry: _plan.Retry, budget: Budget
    ) -> dict[int, Attempt]:
        refine, best = retry.refinements > 0, dict(due)
        # Without a new estimate, the same detector would give the same.
        going = [i for i in due if refine or retry.detector != due[i].detected.part]
        for _ in range(retry.refinements or 1):
            going = [
                i
                for i in going
                if retry.when(verdict := best[i].verdict)
                and budget.allows(max(retry.reserve, _plan.remoteness(verdict)))
            ]
            begun = [self._begun(best[i].aligned, retry.detector, best[i], refine) for i in going]
            for i, attempt in zip([*going], self._concluded(begun), strict=True):
                budget.charge(attempt.price)
                is_stronger = retry.detector != best[i].detected.part
                if self._judge.prefers(attempt.verdict, best[i].verdict, is_stronger):
                    best[i] = attempt
                else:
                    going.remove(i)
        return best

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
        payload, status = (verdict.packet.payload, OK) if verdict.packet else (None, BAD)
        if verdict.bits is not None:
            payload = np.packbits(verdict.bits).tobytes()
            status = DOUBTFUL if _plan.is_doubtful(verdict) else OK
        numbered, candidate = verdict.packet or verdict.header, aligned.candidate
        symbols = self._symbols(attempt).take(self.profile.data_cells)
        burst = Burst(
            aligned.position,
            aligned.cfo * self.profile.sample_rate,
            10 * math.log10((1 - noise) / noise),
            symbols,
            attempt.estimate.paths,
            payload,
            numbered.sequence if numbered else None,
            status,
        )
        start = self._margin + aligned.position - candidate.position
        heard = (candidate.samples.copy(), start, aligned.cfo, aligned.burst_format, symbols)
        return with_sounding(burst, Sounding(self.profile, *heard, verdict.header, verdict.packet))
