"""Least-squares fitting of echoes of a known signal, with continuous delay and Doppler."""

import math
from typing import NamedTuple

import numpy as np

from ...bindings import kernels

# Regularisation, relative to the signal's energy. It stops close echoes cancelling with huge gains.
_RIDGE = 1e-4


class Echoes(NamedTuple):
    """A set of echoes, as include/gnuradio/otfs/echoes.h defines them."""

    gain: np.ndarray
    delay: np.ndarray
    frequency: np.ndarray
    dc: complex = 0j
    drift: float = 0.0

    def plus(self, gain: complex, delay: float, frequency: float) -> "Echoes":
        gains, delays, shifts = map(np.append, self[:3], (gain, delay, frequency))
        return Echoes(gains, delays, shifts, self.dc, self.drift)

    def without(self, index: int) -> "Echoes":
        gain, delay, frequency = (np.delete(part, index) for part in self[:3])
        return Echoes(gain, delay, frequency, self.dc, self.drift)


class Fit(NamedTuple):
    """Echoes with their residual. include/gnuradio/otfs/echoes.h defines `gram`."""

    echoes: Echoes
    residual: np.ndarray
    gram: np.ndarray


class Problem:
    """A known signal and its received samples, to which echoes are fitted.

    Args:
        sent, observed: the two signals, of equal length.
        used: a mask of the observed samples to fit.
        step: samples per symbol. At 1, the signal is taken to fill the band exactly.
        reach: the largest magnitude of a delay, in samples.
        dc_frequency: the frequency of the radio's DC offset, in cycles per sample. If it is given,
            the offset and a clock error are fitted too.
    """

    def __init__(
        self,
        sent: np.ndarray,
        observed: np.ndarray,
        used: np.ndarray,
        step: int,
        reach: float,
        dc_frequency: float | None,
    ) -> None:
        self.step, self.count, self.samples_used = step, len(observed), int(used.sum())
        self.phases = 2 if step == 1 else 1  # the oversampling that the interpolator needs
        self._pad = int(reach) + kernels.ECHO_MARGIN
        spare = -(len(sent) + 2 * self._pad) % 256  # rounds up to a fast FFT size
        fine = np.concatenate([np.zeros(self._pad, "F"), sent, np.zeros(self._pad + spare, "F")])
        if self.phases > 1:
            delay = np.exp(1j * np.pi * np.fft.fftfreq(len(fine), 1.0))
            fine = np.stack([fine, np.fft.ifft(np.fft.fft(fine) * delay)], axis=1).ravel()
        self._fine = fine.astype(np.complex64)
        self.energy = float(np.vdot(sent, sent * used).real)
        self._kernel = kernels.EchoFitter(
            *(
                self._fine,
                self.phases,
                self._pad,
                observed.astype(np.complex64),
                used.astype(np.float32),
            ),
            *(step, reach, self.energy, _RIDGE * self.energy),
            math.nan if dc_frequency is None else dc_frequency,
        )

    def delayed(self, delay: int, phase: int, more: int = 0) -> np.ndarray:
        """Return the sent signal and `more` samples, delayed by `delay` + `phase` / `phases`."""
        first = self.phases * (self._pad - delay) - phase
        return np.ascontiguousarray(self._fine[first :: self.phases][: self.count + more])

    def fit(self, start: Echoes, rounds: int = 0, enough: float = 0) -> Fit:
        """Take Gauss-Newton steps while one gains more than `enough` noise variances."""
        *echoes, residual, gram = self._kernel.fit(*start, rounds, enough)
        return Fit(Echoes(*echoes), residual, gram)

    def noise_var(self, fit: Fit) -> float:
        freedom = max(self.samples_used - 2 * len(fit.echoes.gain), 1)
        return float(fit.gram[-1, -1].real) / freedom

    def unique_energy(self, fit: Fit) -> np.ndarray:
        """Return the energy that each echo explains and the other echoes could not."""
        own = fit.gram[:-3:3, :-3:3] + _RIDGE * self.energy * np.eye(len(fit.echoes.gain))
        return np.abs(fit.echoes.gain) ** 2 / np.linalg.inv(own).diagonal().real
