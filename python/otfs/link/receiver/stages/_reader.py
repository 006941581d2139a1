"""The retry loop, which the packet reader and the raw reader share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np

from ....phy.estimate import Estimate
from ....phy.estimate.frontend import deskew
from ...format import Packet, Profile
from ...format.headers import Header
from ..search import Candidate, margin
from ._budget import ALIGNING, MEASURING, REFINING, Budget, jointly
from ._detect import DetectionStep, Detectors
from ._records import Aligned, Attempt, Reception, V
from ._reflectors import Sounding
from ._result import Burst, with_sounding

_NOISE_SHARES = (1e-6, 0.999)  # of a frame's unit power: SNRs from 60 down to -30 dB
_MOST_ALIGNMENTS = 8  # the most alternative alignments that are tried in one batch
_JAMMED = 0.15  # with this share of noise on every antenna, that noise may be a common source
_UNCLEANED_MARGIN = 2  # the factor by which uncleaned samples must win: pilots can miss impulses

A = TypeVar("A", bound=Aligned)


def _unjammed(align: Callable[[Candidate], A], candidate: Candidate) -> A:
    """Align a candidate. If it may be jammed, also try samples from which a jammer cancels better.

    A wide jammer cancels only where it is in step on the antennas, and where no cleaner has removed
    different parts of it from each. The samples in which the pilots stand out most are kept.
    """
    best = align(candidate)
    if not best.antennas or min(best.antennas.noise) < _JAMMED:
        return best
    strength, others = best.antennas.strength, [(deskew(candidate.samples), 1)]
    if (uncleaned := candidate.uncleaned) is not None and best.antennas.has_common_noise:
        shifted = deskew(uncleaned)
        others.append((uncleaned if shifted is None else shifted, _UNCLEANED_MARGIN))
    for samples, factor in others:
        if samples is not None:
            other = align(candidate._replace(samples=samples))
            if other.antennas and other.antennas.strength > factor * strength:
                best, strength = other, other.antennas.strength
    best.tries = 1 + sum(samples is not None for samples, _ in others)
    return best


def _with_outside(estimate: Estimate, outside: float) -> Estimate:
    """An echo outside the window counts twice: it is missed, and taken for another tap."""
    noise_var = estimate.noise_var + outside
    error = estimate.noise_var * estimate.error_share + outside
    return estimate._replace(noise_var=noise_var, error_share=error / noise_var)


def _snr(noise_share: float) -> float:
    noise = min(max(noise_share, _NOISE_SHARES[0]), _NOISE_SHARES[1])
    return (1 - noise) / noise


@dataclass(frozen=True)
class Realign(Generic[V]):
    """A retry that starts afresh from other alignments of the same candidate.

    Attributes:
        when: whether the best verdict so far calls for this retry.
        alternatives: gives the other alignments, the likeliest first.
        reserve: the share of the budget's savings that this retry must leave to likelier ones.
        keeps_failures: whether an attempt that fails too may replace the best so far.
    """

    when: Callable[[V], bool]
    alternatives: Callable[[Any], Iterator[Aligned]]
    reserve: float = 0
    keeps_failures: bool = True

    def run(
        self, reader: BurstReader[V], due: list[Attempt[V]], budget: Budget
    ) -> list[Attempt[V]]:
        """Return the best attempt for each of those that are due."""
        return [self._best(reader, attempt, budget) for attempt in due]

    def _best(self, reader: BurstReader[V], best: Attempt[V], budget: Budget) -> Attempt[V]:
        others = self.alternatives(best.aligned)
        while self.when(best.verdict) and budget.allows(self.reserve):
            if not (some := [*islice(others, min(reader.batch, _MOST_ALIGNMENTS))]):
                break
            attempts = reader.first_attempts(some)
            budget.charge_retry(sum(each.price for each in attempts) or ALIGNING)
            for attempt in attempts:
                is_better = attempt.verdict.replaces(best.verdict, is_stronger=False)
                if is_better if self.keeps_failures else attempt.verdict.is_final:
                    best = attempt
        return best


@dataclass(frozen=True)
class Redetect(Generic[V]):
    """A retry that keeps the alignment, and detects again. `when` and `reserve` are as in Realign.

    Attributes:
        refinements: how often at most to estimate the channel again from the decisions, and then
            detect, while that helps. An LDPC decoder's output goes to both. With 0 it detects once.
    """

    when: Callable[[V], bool]
    step: DetectionStep
    refinements: int = 0
    reserve: float = 0

    def run(
        self, reader: BurstReader[V], due: list[Attempt[V]], budget: Budget
    ) -> list[Attempt[V]]:
        best = list(due)
        # Without a new estimate, the same detector would give the same result.
        going = [i for i, attempt in enumerate(due) if self.refinements or self._is_new_to(attempt)]
        for _ in range(self.refinements or 1):
            going = [i for i in going if self._goes_on(best[i].verdict, budget)]
            if not going:
                break
            attempts = [self._following(best[i]) for i in going]
            reader.complete(attempts, self.step)
            for i, attempt in zip([*going], attempts, strict=True):
                budget.charge_retry(attempt.price)
                if attempt.verdict.replaces(best[i].verdict, is_stronger=self._is_new_to(best[i])):
                    best[i] = attempt
                else:
                    going.remove(i)
        return best

    def _is_new_to(self, attempt: Attempt[V]) -> bool:
        return attempt.detected is None or attempt.detected.step is not self.step

    def _goes_on(self, verdict: V, budget: Budget) -> bool:
        """The less likely a retry is to succeed, the more savings it must leave."""
        return self.when(verdict) and budget.allows(max(self.reserve, verdict.failure_probability))

    def _following(self, earlier: Attempt[V]) -> Attempt[V]:
        aligned, estimates = earlier.aligned, earlier.estimates
        attempt = Attempt(aligned, estimates, earlier.pilot_noises, earlier.qam, earlier.verdict, 0)
        attempt.first_llr, attempt.copies_llr = earlier.plain_llr, earlier.copies_llr
        if self.refinements:
            soft, pairs = earlier.symbols(), zip(aligned.frames, estimates, strict=True)
            attempt.estimates = [aligned.estimator.refine(*pair, soft) for pair in pairs]
            attempt.price, attempt.prior = REFINING * len(estimates), earlier.verdict.prior
        return attempt


class BurstReader(ABC, Generic[V]):
    """Turns candidates into bursts: a first attempt, and then its plan's retries, in order.

    It is safe to call from several threads at once.

    Attributes:
        batch: how many bursts are retried together.
        decodes_packets: whether a CRC can confirm its results.
    """

    batch = 1
    decodes_packets = False

    def __init__(
        self,
        profile: Profile,
        detectors: Detectors,
        align: Callable[[Candidate], Aligned],
        plan: Sequence[Realign[V] | Redetect[V]],
    ) -> None:
        self.profile, self.detectors, self._align, self._plan = profile, detectors, align, plan
        self._margin = margin(profile)

    @abstractmethod
    def _opening_verdict(self, aligned: Aligned, estimates: list[Estimate]) -> V:
        """What is known before any detection."""

    @abstractmethod
    def complete(self, attempts: list[Attempt[V]], step: DetectionStep | None = None) -> None:
        """Detect and judge. With no step given, use the one that suits a first attempt."""

    @abstractmethod
    def _is_worth_retrying(self, attempt: Attempt[V], budget: Budget) -> bool: ...

    @abstractmethod
    def _burst(self, attempt: Attempt[V]) -> Burst:
        """The result for the user, made with `_describe`."""

    def start(self, candidates: list[Candidate]) -> Callable[[], list[Attempt[V]]]:
        """Do the bulk of the first attempts. Call the result, on any thread, to get them.

        Candidates with no pilot are dropped as false alarms.
        """
        return self.first_attempts([_unjammed(self._align, each) for each in candidates]).copy

    def first_attempts(self, frames: list[Aligned]) -> list[Attempt[V]]:
        """Take all frames through one stage at a time, which keeps that stage's tables in cache."""
        attempts = [self._from_pilots(aligned) for aligned in frames if aligned.has_pilot]
        self.complete(attempts)
        return attempts

    def _from_pilots(self, aligned: Aligned) -> Attempt[V]:
        estimator, estimates, noises = aligned.estimator, [], []
        for b in range(len(aligned.branches)):
            estimate = estimator.from_pilots(aligned.branches[b, : estimator.frame_samples])
            if aligned.outside:
                estimate = _with_outside(estimate, aligned.outside)
            estimates.append(estimate)
            # With a partial guard, the data beside the pilot would pass for noise.
            noises.append(estimate.noise_var if estimator.has_full_guard else 0)
        verdict = self._opening_verdict(aligned, estimates)
        price = aligned.tries * jointly(ALIGNING, len(aligned.candidate.samples))
        return Attempt(aligned, estimates, noises, None, verdict, price)

    def retry(self, attempts: list[Attempt[V]], budget: Budget) -> list[Attempt[V]]:
        """Retry as far as the plan and the budget go, and return each burst's best attempt."""
        if len(attempts) == 1:
            return self._retried([*attempts], budget)
        batches = (attempts[i : i + self.batch] for i in range(0, len(attempts), self.batch))
        return [attempt for batch in batches for attempt in self._retried(batch, budget)]

    def receptions(self, attempts: list[Attempt[V]]) -> list[Reception]:
        """Make the results, and drop the false alarms."""
        return [
            Reception(self._burst(each), each) for each in attempts if each.verdict.is_real_burst
        ]

    def _retried(self, best: list[Attempt[V]], budget: Budget) -> list[Attempt[V]]:
        are_final = True
        for attempt in best:
            budget.earn(attempt.aligned.candidate.position)
            budget.charge(attempt.price)
            are_final &= attempt.verdict.is_final
        for retry in self._plan:
            if are_final:
                break
            due = {
                i: attempt
                for i, attempt in enumerate(best)
                if retry.when(attempt.verdict) and self._is_worth_retrying(attempt, budget)
            }
            results = retry.run(self, [*due.values()], budget) if due else []
            for i, attempt in zip(due, results, strict=True):
                best[i] = attempt
            are_final = all(attempt.verdict.is_final for attempt in best)
        if not are_final:
            budget.charge(MEASURING * sum(not attempt.verdict.is_final for attempt in best))
        budget.note(are_final)
        return best

    def _describe(
        self,
        attempt: Attempt[V],
        noise_shares: list[float],
        symbols: np.ndarray,
        payload: bytes | None,
        status: str,
        header: Header | None = None,
        packet: Packet | None = None,
    ) -> Burst:
        """`noise_shares` are of each branch's power, and `symbols` are those of the data cells."""
        aligned, numbered = attempt.aligned, packet or header
        snr_db = 10 * math.log10(sum(map(_snr, noise_shares)))
        each_db: tuple[float, ...] = (snr_db,)
        best = 0
        if aligned.antennas:
            shares = aligned.antennas.noise_shares(noise_shares)
            each_db = tuple(10 * math.log10(_snr(share)) for share in shares)
            best = each_db.index(max(each_db))
        burst = Burst(
            aligned.position,
            aligned.cfo * self.profile.sample_rate,
            snr_db,
            symbols,
            attempt.estimate.paths,
            payload,
            numbered.sequence if numbered else None,
            status,
            antenna_snr_db=each_db,
        )
        candidate, number = aligned.candidate, aligned.estimator.format.number
        start = self._margin + aligned.position - candidate.position
        heard = (candidate.samples[best], start, aligned.cfo, number, symbols, header, packet)
        return with_sounding(burst, Sounding(self.profile, *heard))
