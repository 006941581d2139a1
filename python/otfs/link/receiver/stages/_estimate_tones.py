"""Estimates the channel of a frame with few slots, or of a raw frame, which may be unscrambled."""

from functools import cached_property, lru_cache

import numpy as np

from .... import phy
from ....phy.channel import trusted_paths
from ....phy.estimate import DopplerBand, Estimate, Smoother, Tones, fit_tones
from ....phy.estimate.frontend import correlate_segments, power
from ....phy.grid import origin, slot_period
from ...format import BurstFormat
from ._estimate import ChannelEstimator, Segments, mean_power

_SIGNIFICANT = 12  # a remaining delay-Doppler cell is a path if it is this many times the noise
_TONE_FREEDOM = 1.5  # the complex degrees of freedom of a tone: its gain and its frequency
_LEAST_NOISE = 1e-6  # as a share of the frame's power
_LEAST_SEGMENTS = 16  # into which a frame is cut for refinement...
_SEGMENT_TAPS = 2  # ...unless they would be shorter than this many times the channel
_RIDGE = 0.05  # regularises a segment's least squares, as a share of the mean segment's energy
_SPARE_BINS = 2  # by which refinement may look beyond the pilots' Doppler range
_ROUNDS = 2
_FEW_SLOTS = 12  # up to this many, tones serve packets better than the smoother alone...
_MOST_NOISE = 0.06  # ...unless the noise is above this share of the power


class ToneEstimator(ChannelEstimator):
    """Fits one complex tone to each tap, and smooths only what those leave over.

    A few pilots cannot be smoothed out to the frame's ends, but a tone can. The aligner has put the
    carrier so that every tone lies within half the pilot rate of zero.
    """

    def __init__(self, burst_format: BurstFormat) -> None:
        super().__init__(burst_format)
        profile = burst_format.profile
        self._reach = (
            0.5 if self.has_full_guard else profile.guard_doppler / 2 / profile.doppler_bins
        )
        self._energy = self.pilot_energy / profile.doppler_bins  # of one impulse or word
        self._most_noise = _MOST_NOISE if profile.framing == "packet" else np.inf
        self._period = slot_period(profile.frame)
        self.first_time = int(self.pilot_places[0]) - origin(profile.frame)
        times = self.pilot_places - origin(profile.frame)
        energies, limit = np.full(len(times), self._energy), profile.doppler_bins / 2
        self._rest_smoother = Smoother(profile.frame, times, energies, limit=limit)
        self._delays = np.arange(self._taps, dtype=np.int32)[None]

    def tones(self, taps: np.ndarray) -> tuple[Tones, DopplerBand]:
        """Fit the tones. Also returns the Doppler band that the taps fill."""
        band = self._smoother.band(taps)
        return fit_tones(taps, band.noise_var / self._energy, self._reach), band

    def from_pilots(self, samples: np.ndarray) -> Estimate:
        if not self.has_full_guard:  # the remainder would hold data
            return super().from_pilots(samples)
        tones, band = self.tones(taps := self.reader.sampled_taps(samples))
        if min(band.noise_var, mean_power(tones.rest.ravel()) * self._energy) > self._most_noise:
            return super().from_pilots(samples)
        if self._word:  # take out the leaks from the taps' rotation during the word
            slopes = (
                (taps - tones.rest) * tones.turns[:, None] * np.complex64(2j * np.pi / self._period)
            )
            tones, _ = self.tones(taps - self._word.leak @ slopes)
        frequency = tones.turns / np.float32(self._period)
        gain = tones.gains[0] * np.exp(np.complex64(-2j * np.pi * self.first_time) * frequency)
        doppler, tap_power = frequency * np.float32(self._frame.symbols), power(gain)
        fitted = _TONE_FREEDOM * np.count_nonzero(gain)
        band = self._smoother.band(tones.rest)
        if band.peak < _SIGNIFICANT * max(band.noise_var, _LEAST_NOISE):
            noise = mean_power(tones.rest.ravel()) * self._energy / (1 - fitted / tones.rest.size)
            paths = trusted_paths(gain[None], self._delays, doppler[None])
            return Estimate(paths, max(noise, _LEAST_NOISE), fitted / self.pilot_energy, tap_power)

        rest = self._rest_smoother(tones.rest, band.noise_var, is_rough=True)
        pairs = (
            (gain, rest.paths.gain),
            (self._delays[0], rest.paths.delay),
            (doppler, rest.paths.doppler),
        )
        joined = (np.column_stack([own, more.reshape(self._taps, -1)]) for own, more in pairs)
        paths = trusted_paths(*(part.reshape(1, -1) for part in joined))
        error_share = rest.error_share + fitted / self.pilot_energy
        return Estimate(paths, rest.noise_var, error_share, rest.tap_power + tap_power)

    @cached_property
    def _segments(self) -> Segments:
        frame = self._frame
        most = frame.symbols // (_SEGMENT_TAPS * self._taps)
        count = max(2 * frame.doppler_bins, min(_LEAST_SEGMENTS, most))
        return self._cut(count, min(frame.doppler_bins / 2 + _SPARE_BINS, 0.45 * count))

    def refine(self, samples: np.ndarray, estimate: Estimate, soft: np.ndarray) -> Estimate:
        """Refine by least squares in each segment, since unscrambled data are far from white."""
        parts = self._segments
        ridge = _RIDGE * float(parts.energies.mean())
        for _ in range(_ROUNDS):
            signal, residual = self._remainder(samples, estimate, soft)
            errors = correlate_segments(signal, residual, parts.starts, self._taps, ridge)
            taps = self.taps_at(estimate.paths, parts.times) + errors
            estimate = parts.smoother(taps, mean_power(residual))
        return estimate

    def taps_at(self, paths: phy.Paths, times: np.ndarray) -> np.ndarray:
        """Here each tap's first path, its tone, has a Doppler shift of its own."""
        gain, doppler = (part.reshape(self._taps, -1) for part in (paths.gain, paths.doppler))
        shared = gain[:, 1:] @ self._tones(doppler[0, 1:], times)
        return gain[:, :1] * self._tones(doppler[:, 0], times) + shared


@lru_cache(maxsize=8)
def estimator_for(burst_format: BurstFormat) -> ChannelEstimator:
    profile = burst_format.profile
    fits_tones = profile.framing == "raw" or profile.doppler_bins <= _FEW_SLOTS
    return (ToneEstimator if fits_tones else ChannelEstimator)(burst_format)
