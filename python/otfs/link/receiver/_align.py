"""Turns a candidate into a frame: free of DC, on frequency, on time, and of unit power."""

import math
from collections.abc import Iterator

import numpy as np

from ...phy import _frontend
from ..format._burst import BurstShape
from ..format._profile import Profile
from ._estimate import ChannelEstimator
from ._find import margin
from ._plan import Retry
from ._records import Aligned, Candidate
from ._timing import ImpulseTiming, WordTiming

_PILOT_CONTRAST = 9.0  # of the pilot's strongest cell over an average one, for a real burst
_LEAST_PILOT_SHARE = 0.1  # of a weak pilot's energy, which that cell need not exceed
_SURE_CONTRAST = 25.0  # which the other format's pilot does not reach
_IMPULSE_CREST = (
    2.4  # of the guard's strongest row over their mean, from which format 1 is likelier
)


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
        self._profile, self._estimators = profile, estimators
        self._shape, self._margin = BurstShape(profile), margin(profile)
        self._impulses = ImpulseTiming(profile, estimators[1])
        self._words = WordTiming(profile, estimators[2]) if 2 in estimators else None

    def __call__(self, candidate: Candidate) -> Aligned:
        """In the format whose pilot stands out."""
        baseband = self._baseband(candidate, candidate.cfo)
        if not self._words:
            return self._align(candidate, baseband, 1)
        echoes = self._impulses.echoes(baseband)
        likelier = 1 if echoes.max() > _IMPULSE_CREST * echoes.mean() else 2
        first = self._align(candidate, baseband, likelier)
        if is_sure(first):
            return first
        second = self._align(candidate, baseband, 3 - likelier)
        return max(first, second, key=lambda aligned: aligned.contrast)

    def alternatives(self, aligned: Aligned, retry: Retry) -> Iterator[Aligned]:
        candidate, own = aligned.candidate, aligned.burst_format
        if retry.other_format and not is_sure(aligned):
            yield from (self._again(candidate, f, None) for f in self._estimators if f != own)
        yield from (self._again(candidate, own, aligned.alias + alias) for alias in retry.aliases)

    def _again(self, candidate: Candidate, burst_format: int, alias: int | None) -> Aligned:
        """`alias` moves the carrier by whole pilot rates, which look much alike to the pilots."""
        baseband = self._baseband(candidate, self._carrier(candidate, alias or 0))
        return self._align(candidate, baseband, burst_format, alias)

    def _carrier(self, candidate: Candidate, alias: int) -> float:
        return candidate.cfo + alias / (self._shape.step * self._profile.delay_bins)

    def _align(
        self,
        candidate: Candidate,
        baseband: np.ndarray,
        burst_format: int,
        alias: int | None = None,
    ) -> Aligned:
        frame, step, estimator = (
            self._profile.frame,
            self._shape.step,
            self._estimators[burst_format],
        )
        cfo = self._carrier(candidate, alias or 0)
        timing = self._words if self._words and burst_format == 2 else self._impulses
        lead, frequency = timing(baseband)
        count = frame.samples + self._profile.max_delay
        # Removing the mean also removed the signal's own. The pilot's rows show how much.
        dc = -cfo * step
        samples = _frontend.take_frame(
            frame,
            baseband[self._margin - lead :],
            step,
            count,
            dc if burst_format == 1 else math.nan,
        )
        band = estimator.doppler_band(samples)
        is_real = has_pilot(band.peak, estimator)
        if alias is None and frequency is not None and is_real:
            off = frequency * frame.delay_bins - band.centre / frame.doppler_bins
            if abs(off) > 0.75:
                return self._again(candidate, burst_format, round(off))
        shift = band.centre / frame.symbols
        if burst_format == 2:
            amplitude = np.complex64(estimator.tone_amplitude(samples, dc))
            samples, shift = _frontend.mix_and_filter(samples[None], dc)[0] - amplitude, shift - dc
        samples = _frontend.mix_and_filter(samples[None], shift)[0]
        cfo += band.centre / (step * frame.symbols)
        return Aligned(
            candidate,
            candidate.position,
            burst_format,
            samples[: frame.samples],
            samples,
            cfo,
            alias or 0,
            band.peak,
            is_real,
            lead,
        )

    def _baseband(self, candidate: Candidate, cfo: float) -> np.ndarray:
        """Matched-filter output, in which the prefix starts at sample `margin`."""
        shape = self._shape
        samples = candidate.samples[shape.frame_start - shape.lead :]
        length = shape.frame_end - shape.frame_start + 2 * self._margin + len(shape.pulse)
        window = np.zeros((1, length), np.complex64)
        np.subtract(
            samples, samples.sum() / np.float32(len(samples)), out=window[0, : len(samples)]
        )
        return _frontend.mix_and_filter(window, cfo, shape.pulse)[0]
