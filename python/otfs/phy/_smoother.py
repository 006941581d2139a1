"""Fits slowly turning paths to noisy samples of a channel's taps."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bindings import kernels
from ._frame import Frame, slot_period
from ._paths import Paths, trusted_paths

_SPACING = 0.75  # Doppler bins between the paths of a tap; under 1, as taps do not repeat
_BAND_STEP = 4  # the detectors round the longest delay up to a multiple of this
_MEASURE = -1.0  # stands for a noise variance that is not known


@dataclass(frozen=True)
class Estimate:
    """One frame's channel.

    Attributes:
        paths: tap after tap, each with as many.
        noise_var: of one received sample.
        error_share: the paths' own error, as a share of that noise.
        tap_power: each tap's mean power over the frame.
    """

    paths: Paths
    noise_var: float
    error_share: float
    tap_power: np.ndarray

    @property
    def effective_noise(self) -> float:
        """The noise variance to give a detector, which suffers the estimate's error as well."""
        return self.noise_var * (1 + self.error_share)

    def shortened(self, loss: float) -> tuple[int, Paths, float]:
        """Without the taps at either end that hold under `loss` times the noise between them.

        Returns the first tap kept, the paths with delays counted from there, and their noise.
        """
        sums = [0.0, *itertools.accumulate(self.tap_power.tolist())]
        taps = len(self.tap_power)
        for count in range(_BAND_STEP + 1, taps, _BAND_STEP):
            kept, first = max((sums[i + count] - sums[i], i) for i in range(taps - count + 1))
            if sums[-1] - kept <= loss * self.noise_var:
                paths, each = self.paths, self.paths.gain.shape[1] // taps
                own = slice(first * each, (first + count) * each)
                delay = paths.delay[:, : count * each]
                short = trusted_paths(paths.gain[:, own], delay, paths.doppler[:, own])
                return first, short, self.effective_noise + sums[-1] - kept
        return 0, self.paths, self.effective_noise


class DopplerBand(NamedTuple):
    """The shortest arc of Doppler bins that holds all that stands out of the noise."""

    centre: float
    half_width: float
    noise_var: float
    peak: float  # the power of the strongest delay-Doppler cell


class _Model(NamedTuple):
    """Paths of equal power around zero Doppler, by their singular value decomposition."""

    doppler: np.ndarray
    analysis: np.ndarray
    strength: np.ndarray
    synthesis: np.ndarray


class Smoother:
    """Wiener smoothing under a prior that is measured afresh for each frame.

    The prior is a power for each tap, spread evenly over the frame's Doppler band.

    Args:
        times: when the taps were sampled, in samples from the frame's origin.
        energies: the known signal's energy behind each sample; its noise variance is sigma^2 over
            that.
        reach: how many bins from the strongest path there can be others. Beyond a guard lies data.
        limit: if given, no path lies more bins than this from zero. Otherwise Doppler is a circle
            of K bins, as samples a slot apart see it.
    """

    def __init__(
        self,
        frame: Frame,
        times: np.ndarray,
        energies: np.ndarray,
        reach: float = math.inf,
        limit: float = 0,
    ) -> None:
        self._reach = reach
        duration = frame.doppler_bins * slot_period(frame)
        bins = (
            math.ceil(4 * limit) + 2 if limit else frame.doppler_bins
        )  # leaves the widest gap outside
        self._turns, self._per_bin = times / duration, np.float32(frame.symbols / duration)
        self._weights = np.sqrt(energies).astype(np.float32)
        step = np.diff(self._turns).mean()
        place = (self._turns - self._turns[0] + step) / (np.ptp(self._turns) + 2 * step)
        window = np.sin(np.pi * place) ** 2 * energies
        window /= np.linalg.norm(window / self._weights)  # so that noise keeps its variance
        half_bins = np.arange(-bins, bins) / 2
        tones = self._tones(-half_bins) * (np.abs(half_bins) <= (limit or math.inf))
        self._to_doppler = (window[:, None] * tones).astype(np.complex64)
        self._models: dict[int, _Model] = {}

    def _tones(self, frequencies: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(self._turns, frequencies))

    def band(self, taps: np.ndarray, noise_var: float = _MEASURE) -> DopplerBand:
        """Of (delays, times) complex64 samples."""
        return DopplerBand(*kernels.doppler_band(taps, self._to_doppler, self._reach, noise_var))

    def _model(self, half_width: float) -> _Model:
        side = math.ceil(max(half_width, 0.5) / _SPACING)
        if side not in self._models:
            doppler = np.arange(-side, side + 1) * _SPACING
            amplitude = 1 / np.sqrt(len(doppler))
            tones = self._weights[:, None] * self._tones(doppler) * amplitude
            left, values, right = np.linalg.svd(tones, full_matrices=False)
            self._models[side] = _Model(
                doppler.astype(np.float32),
                np.ascontiguousarray(left.conj(), np.complex64),
                (values**2).astype(np.float32),
                np.ascontiguousarray(right.conj() * (amplitude / values[:, None]), np.complex64),
            )
        return self._models[side]

    def __call__(
        self, taps: np.ndarray, noise_var: float = _MEASURE, is_rough: bool = False
    ) -> Estimate:
        """Fit (delays, times) samples. A noise variance that is missing or rough is measured."""
        band = self.band(taps, noise_var)
        model = self._model(band.half_width)
        gain = np.empty((len(taps), len(model.doppler)), np.complex64)
        prior = (band.centre, band.noise_var, is_rough or noise_var < 0)
        tap_power = np.empty(len(taps), np.float32)
        fit = kernels.fit_taps(
            taps, self._turns, self._weights, *model[1:], *prior, tap_power, gain
        )
        delay = np.arange(len(taps), dtype=np.int32).repeat(len(model.doppler))
        doppler = np.empty(gain.shape, np.float32)
        doppler[:] = (model.doppler + np.float32(band.centre)) * self._per_bin
        paths = trusted_paths(gain.reshape(1, -1), delay[None], doppler.reshape(1, -1))
        return Estimate(paths, fit[0], fit[1], tap_power)
