"""Finds the few moving reflectors behind the echoes of a known signal.

Each round adds an echo at the highest peak of the residual's cross-ambiguity function, and then
refits all echoes together. Echoes that noise could explain are dropped at the end.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ..grid import Frame, check_frame, is_padded, modulate, origin, slot_period
from ._echo_fit import Echoes, Fit, Problem
from .frontend import ambiguity, correlate_segments, mix_and_filter, power

MAX_REFLECTORS, MAX_SEARCH_CELLS = 64, 1 << 20
_FALSE_ALARMS = 1e-3  # the probability that noise adds a reflector to a frame's result
# The probability that a noise peak is tried. It is higher, as unfound echoes inflate the noise.
_TRIAL_ALARMS = 0.1
_PEAKS_PER_CELL = 6  # effective noise trials in a delay-Doppler cell, as the search is off the grid
_LEAST_APART = 0.45  # cells; a new echo must be this far from the others, in delay or in Doppler
# Filters and phase noise make weak images of a strong echo, which are fitted but not reported. An
# echo needs _RANGE of the power of any other, and _NEAR_RANGE of that of one within _NEAR_CELLS.
_NEAR_CELLS, _NEAR_RANGE, _RANGE = 2.5, 10**-3.0, 10**-5.0
_LARGEST_SAMPLE = 1e15
_MOST_DIRECT = 256  # segments, up to which direct sums are quicker than an FFT


class Echo(NamedTuple):
    """One reflector, in the terms of `Paths`, but with a delay that can be fractional.

    Attributes:
        gain: complex, at the frame's origin.
        delay: in samples.
        doppler: in cycles per N samples.
    """

    gain: complex
    delay: float
    doppler: float


class _Surface:
    """The cross-ambiguity of the residual and the sent signal, over delay and frequency."""

    def __init__(self, problem: Problem, delays: tuple[int, int], most_frequency: float) -> None:
        self._problem, count = problem, problem.count
        self._segment = int(min(max(0.2 / max(most_frequency, 1e-9), 1), max(count // 4, 1)))
        self._starts = np.arange(0, count, self._segment, dtype=np.int32)
        self._size = 1 << (3 * len(self._starts) - 1).bit_length()
        self._spacing = 1 / (self._size * self._segment)
        self._steps = int(most_frequency / self._spacing)
        self._bins = np.arange(self._steps, -self._steps - 1, -1)
        self._range, self._lags = delays, delays[1] - delays[0] + 1
        phases = range(problem.phases)
        self._delays = np.ravel(
            [delays[1] - np.arange(self._lags) + p / len(phases) for p in phases]
        )
        self.cells = _PEAKS_PER_CELL * self._lags / problem.step * (2 * most_frequency * count + 1)

    def _power(self, residual: np.ndarray, phase: int) -> np.ndarray:
        """Return it for (frequencies, delays), both falling."""
        if len(self._starts) <= _MOST_DIRECT:
            sent = self._problem.delayed(self._range[1], phase, self._lags - 1)
            return ambiguity(sent, residual, self._spacing, self._steps, self._segment)
        sent = self._problem.delayed(self._range[0], phase)
        sums = correlate_segments(sent, residual, self._starts, self._lags)
        return power(np.fft.fft(sums, self._size)[::-1, self._bins]).T

    def peak(self, fit: Fit) -> tuple[float, tuple[complex, float, float], float]:
        """Find the highest peak that is not at a known echo.

        Returns its energy; its gain, delay and frequency; and the noise level of the surface.
        """
        problem, echoes = self._problem, fit.echoes
        energy = np.hstack([self._power(fit.residual, phase) for phase in range(problem.phases)])
        some = energy[::2].flatten()
        some.partition(len(some) // 2)
        density = float(some[len(some) // 2]) / math.log(2) / problem.energy
        apart = np.abs(self._spacing * self._bins - echoes.frequency[:, None]) * problem.count
        near = np.abs(self._delays - echoes.delay[:, None]) < _LEAST_APART * problem.step
        for rows, columns in zip(apart < _LEAST_APART, near, strict=True):
            energy[rows] *= ~columns
        row, column = divmod(int(energy.argmax()), energy.shape[1])
        frequency, (phase, lag) = float(self._spacing * self._bins[row]), divmod(column, self._lags)
        mixed = mix_and_filter(fit.residual[None], frequency)[0]
        match = np.vdot(problem.delayed(self._range[1] - lag, phase), mixed) / problem.energy
        gain = complex(match) * cmath.exp(1j * math.pi * frequency * (problem.count - 1))
        found = gain, float(self._delays[column]), frequency
        return float(energy[row, column]) / problem.energy, found, density


def _are_reported(problem: Problem, echoes: Echoes) -> np.ndarray:
    strength = power(echoes.gain)
    delay, turns = echoes.delay / problem.step, echoes.frequency * problem.count
    near = np.maximum(np.abs(delay - delay[:, None]), np.abs(turns - turns[:, None])) < _NEAR_CELLS
    return (strength[:, None] >= np.where(near, _NEAR_RANGE, _RANGE) * strength).all(axis=1)


def _strongest_first(problem: Problem, echoes: Echoes, time_zero: int) -> list[Echo]:
    since = time_zero + echoes.delay - (problem.count - 1) / 2
    gain = echoes.gain * np.exp(2j * np.pi * echoes.frequency * since)
    order = sorted(np.flatnonzero(_are_reported(problem, echoes)), key=lambda i: -abs(gain[i]))
    return [
        Echo(complex(gain[i]), float(echoes.delay[i]), float(echoes.frequency[i])) for i in order
    ]


def search(
    problem: Problem, delays: tuple[int, int], most_frequency: float, most: int, time_zero: int = 0
) -> list[Echo]:
    """Find up to `most` echoes between the two `delays`, strongest first.

    Doppler is in cycles per sample, and gains refer to the sent signal's sample `time_zero`.
    """
    if not problem.energy > 0:
        return []
    surface = _Surface(problem, delays, most_frequency)
    fit = problem.fit(Echoes(np.empty(0, complex), np.empty(0), np.empty(0)))
    while True:
        energy, echo, density = surface.peak(fit)
        white = max(problem.noise_var(fit) - energy / problem.samples_used, 0)
        # Filtered noise is denser in the signal's band than white noise, by up to `step` times.
        noise = min(max(density, white), problem.step * white)
        least = _RANGE / 4 * problem.energy * power(fit.echoes.gain).max(initial=0)
        is_clear = energy > max(noise * math.log(surface.cells / _TRIAL_ALARMS), least)
        if not is_clear or len(fit.echoes.gain) == most:
            break
        fit = problem.fit(fit.echoes.plus(*echo), rounds=3, enough=100)
    echoes = fit.echoes
    while len(echoes.gain):
        fit = problem.fit(echoes, rounds=5, enough=0.5)
        echoes = fit.echoes
        explained = problem.unique_energy(fit)
        noise = max(noise, problem.noise_var(fit))
        if explained.min() > noise * math.log(surface.cells / _FALSE_ALARMS):
            break
        echoes = echoes.without(int(explained.argmin()))
    return _strongest_first(problem, echoes, time_zero)


def unit_power(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the samples scaled to unit power, and their RMS level before that."""
    level = math.sqrt(np.square(np.abs(samples), dtype=float).mean()) or 1.0
    return samples / level, level


def _samples(name: str, frame: Frame, given: ArrayLike) -> np.ndarray:
    """Return (frames, frame.samples) samples, modulating the input if it is N cells."""
    array = checks.numeric(name, given)
    is_grid = array.shape[-1:] == (frame.symbols,)
    rows = checks.frames(name, array, frame.symbols if is_grid else frame.samples)
    if not (np.abs(rows) < _LARGEST_SAMPLE).all():
        raise ValueError(f"{name} must be finite, and below {_LARGEST_SAMPLE:g} in magnitude")
    return modulate(frame, rows) if is_grid else rows


def find_reflectors(
    frame: Frame,
    sent: ArrayLike,
    received: ArrayLike,
    *,
    max_delay: int | None = None,
    max_doppler: float | None = None,
    most: int = 16,
) -> Any:
    """Estimate the reflectors that turned a known frame into the received one, strongest first.

    Delay and Doppler are continuous; a fractional delay assumes a signal that fills the band.
    The number of reflectors follows from the measured noise. Two must lie about a cell apart to be
    resolved. One that is 50 dB below the strongest, or 30 dB below a close neighbour, is left out.

    Args:
        sent: the N cells, or the modulated frame's samples. A single frame applies to every
            received one.
        received: (frames, frame.samples) samples, or one frame's. With a cyclic prefix, the N
            demodulated symbols are accepted too.
        max_delay: the longest delay to search, in samples; by default cp_len.
        max_doppler: the largest shift to search, in bins either way; by default half a cycle per
            slot, which is about K / 2.
        most: the largest number of reflectors.

    Returns:
        A list of `Echo`, or for a batch of frames such a list for each.
    """
    period, length = slot_period(check_frame(frame)), frame.samples
    if is_padded(frame) and frame.cp_len and np.shape(received)[-1:] == (frame.symbols,):
        raise ValueError("demodulating folds this frame's padding: give the received samples")
    signals, heard = _samples("sent", frame, sent), _samples("received", frame, received)
    if len(signals) not in (1, len(heard)):
        raise ValueError(f"{len(signals)} frames were sent, but {len(heard)} received")
    latest = checks.integer(
        "max_delay", frame.cp_len if max_delay is None else max_delay, 0, length - 1
    )
    usual = frame.symbols / period / 2
    fastest = checks.real(
        "max_doppler", usual if max_doppler is None else max_doppler, 0, frame.symbols / 2
    )
    if (cells := (latest + 1) * (2 * fastest + 1)) > MAX_SEARCH_CELLS:
        raise ValueError(
            f"max_delay and max_doppler span {cells:.0f} cells, above the limit of "
            f"{MAX_SEARCH_CELLS}"
        )
    most = checks.integer("most", most, 1, MAX_REFLECTORS)

    # Skip prefixes: they may hold echoes of earlier signals, and demodulated input has lost them.
    places = np.arange(length) % (period if period > frame.delay_bins else length)
    used = places >= origin(frame)
    found = []
    for signal, samples in zip(np.broadcast_to(signals, heard.shape), heard, strict=True):
        signal, sent_level = unit_power(signal)
        samples, level = unit_power(samples)
        problem = Problem(signal, samples, used, 1, latest + 2, dc_frequency=None)
        echoes = search(problem, (0, latest), fastest / frame.symbols, most, origin(frame))
        found.append([Echo(g * level / sent_level, d, f * frame.symbols) for g, d, f in echoes])
    return found[0] if np.ndim(received) == 1 else found
