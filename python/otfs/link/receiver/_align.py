"""Turns a candidate into a frame: free of DC, on frequency, on time, and of unit power."""

from collections.abc import Iterator

import numpy as np

from ...phy import _frontend
from ...phy._frame import dimensions
from ..format._burst import BurstShape
from ..format._profile import Profile
from ._estimate import ChannelEstimator
from ._plan import Retry
from ._records import Aligned, Candidate

_PILOT_CONTRAST = 9.0  # of the pilot's strongest cell over an average one, for a real burst
_LEAST_PILOT_SHARE = 0.1  # of a weak pilot's energy, which that cell need not exceed
_SURE_CONTRAST = 25.0  # which the other format's pilot does not reach
_LONGEST_SLOT = 1.0  # beyond this, the words' frequency is too rough to tell pilot rates apart
# Pilot rates between the words' frequency and the band's, from which one is an alias.
_ALIASED = 0.75
_LIKELIER = 0  # stands for a format


def is_sure(aligned: Aligned) -> bool:
    """Of its format."""
    return aligned.contrast > _SURE_CONTRAST


def has_pilot(contrast: float, estimator: ChannelEstimator) -> bool:
    return contrast > min(_PILOT_CONTRAST, _LEAST_PILOT_SHARE * estimator.pilot_energy)


class Aligner:
    """The preamble is short and may fall in a fade, so the pilots have the last word.

    They also tell the burst's format.

    Args:
        estimators: one for each format that the profile's grid can have.
    """

    def __init__(self, profile: Profile, estimators: dict[int, ChannelEstimator]) -> None:
        self._profile, self._estimators, shape = profile, estimators, BurstShape(profile)
        self._skipped = shape.frame_start - shape.lead  # samples before the frame's margin
        readers = [each.reader for each in estimators.values()]
        self._kernel = _frontend.Aligner(
            dimensions(profile.frame), shape.step, profile.max_delay, shape.pulse, readers
        )
        repeats = profile.guard_delay * profile.doppler_bins
        self._words_tell_alias = (
            profile.delay_bins < _LONGEST_SLOT * (profile.guard_delay + 1) * repeats**0.5
        )

    def __call__(self, candidate: Candidate) -> Aligned:
        """In the format whose pilot stands out."""
        first = self._align(candidate, _LIKELIER)
        if is_sure(first) or len(self._estimators) == 1:
            return first
        second = self._align(candidate, 3 - first.burst_format)
        better, worse = (second, first) if second.contrast > first.contrast else (first, second)
        return better._replace(runner_up=None if is_sure(better) else worse)

    def alternatives(self, aligned: Aligned, retry: Retry) -> Iterator[Aligned]:
        if retry.other_format and aligned.runner_up:
            yield aligned.runner_up
        for alias in retry.aliases:
            yield self._align(aligned.candidate, aligned.burst_format, aligned.alias + alias)

    def _align(self, candidate: Candidate, burst_format: int, alias: int | None = None) -> Aligned:
        """`alias` moves the carrier by whole pilot rates, which look much alike to the pilots."""
        profile, frame, step = self._profile, self._profile.frame, self._profile.samples_per_symbol
        cfo = candidate.cfo + (alias or 0) / (step * frame.delay_bins)
        samples = np.empty(frame.samples + profile.max_delay, np.complex64)
        burst_format, lead, frequency, centre, contrast = self._kernel.align(
            candidate.samples[self._skipped :], cfo, burst_format, samples
        )
        is_real = has_pilot(contrast, self._estimators[burst_format])
        if alias is None and burst_format == 2 and self._words_tell_alias and is_real:
            off = frequency * frame.delay_bins - centre / frame.doppler_bins
            if abs(off) > _ALIASED:
                return self._align(candidate, burst_format, round(off))
        return Aligned(
            candidate,
            candidate.position,
            burst_format,
            samples[: frame.samples],
            samples,
            cfo + centre / (step * frame.symbols),
            alias or 0,
            contrast,
            is_real,
            lead,
        )
