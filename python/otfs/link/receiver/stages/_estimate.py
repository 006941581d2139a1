"""Estimates a frame's channel from its pilot, and again from the decisions."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .... import phy
from ....phy.channel import stacked
from ....phy.estimate import Estimate, Smoother, to_estimate
from ....phy.estimate.frontend import PilotReader, correlate_segments, echo_of, power
from ....phy.grid import mean_symbols, origin, slot_period
from ...format import BurstFormat, has_full_guard, prefix_repeats_pilot

_SLOPE_BAND = 0.85  # the bandwidth of the derivative filter, as a share of the pilot rate
_PILOT_CONTRAST = 9.0  # the least power of a real pilot's strongest cell, over the mean cell's
_LEAST_PILOT_SHARE = 0.1  # or, for a weak pilot, this share of its energy


class _Word(NamedTuple):
    """Tables that read the taps from the echoes of format 2's word."""

    word: np.ndarray
    unmixing: np.ndarray  # the cyclic correlation with the word, as a matrix
    leak: np.ndarray  # a tap rotates during the word, and so leaks into the others by its slope
    slope: np.ndarray  # gives each tap's time derivative from its values in all slots


def _word_tables(word: np.ndarray, taps: int, times: np.ndarray) -> _Word:
    rows, delays = np.arange(len(word)), np.arange(len(word))[:, None]
    shifts = word[rows - delays]
    unmixing = shifts.conj() / len(word)
    band, lags = _SLOPE_BAND / (times[1] - times[0]), times[:, None] - times
    derivative = np.sinc(band * (lags - 0.5)) - np.sinc(band * (lags + 0.5))
    slope = np.linalg.solve(np.sinc(band * lags) + 1e-2 * np.eye(len(times)), derivative)
    tables = word, unmixing, unmixing[:taps] @ (shifts * (rows - delays))[:taps].T, slope
    return _Word(*(np.ascontiguousarray(table, np.complex64) for table in tables))


class Segments(NamedTuple):
    """The parts of a frame, over each of which the decisions measure the taps once."""

    starts: np.ndarray
    energies: np.ndarray
    times: np.ndarray  # the centre of each segment's energy, in samples
    smoother: Smoother


def sent_power(frame: phy.Frame, pilots: phy.Pilots) -> np.ndarray:
    """The mean power of each of the frame's samples, from what each delay row holds."""
    cells = (~pilots.known + power(pilots.values)).reshape(frame.doppler_bins, frame.delay_bins)
    steady = np.zeros(cells.shape)
    steady[0] = cells.mean(axis=0, dtype=float) * np.sqrt(frame.doppler_bins)
    return np.maximum(phy.modulate(frame, steady.ravel()).real, 0)


class ChannelEstimator:
    """Estimates the channel of an aligned frame, from its samples at one a symbol.

    Every slot's pilot samples each tap once: an impulse by its echoes, and a word by its cyclic
    correlation. Fractional delay just fills more taps, and fractional Doppler makes them rotate.

    Attributes:
        pilot_places: the sample of the frame at which each impulse or word starts.
        unwind: for each of those, the inverse of its slot factor.
        pilot_energy: the energy with which all pilots together measure one tap.
        least_contrast: the least `Aligned.contrast` of a real burst.
        reader: the C++ kernel that reads the pilots.
    """

    def __init__(self, burst_format: BurstFormat) -> None:
        self.format, profile = burst_format, burst_format.profile
        self._frame = frame = profile.frame
        self.frame_samples, self._taps = frame.samples, profile.max_delay + 1
        slots = np.arange(-prefix_repeats_pilot(profile), frame.doppler_bins)
        times = slots * slot_period(frame) + profile.pilot_delay
        self.pilot_places = origin(frame) + times
        factors = burst_format.slot_factors[slots]
        self.unwind = (1 / factors).astype(np.complex64)
        energies, rows = power(factors), self._taps
        self._word = None
        if (word := burst_format.word) is not None:
            self._word = _word_tables(word, self._taps, times)
            energies, rows = energies * len(word), len(word)
        self.pilot_energy = float(energies[0]) * frame.doppler_bins
        self.least_contrast = min(_PILOT_CONTRAST, _LEAST_PILOT_SHARE * self.pilot_energy)
        self._echo_places = self.pilot_places + np.arange(rows)[:, None]
        self.has_full_guard = has_full_guard(profile)
        reach = np.inf if self.has_full_guard else profile.guard_doppler / 2
        self._smoother = Smoother(frame, times, energies, reach)
        places = self.pilot_places.astype(np.int32)
        self.reader = PilotReader(
            self._smoother.kernel, places, self.unwind, self._taps, self._word
        )

    def from_pilots(self, samples: np.ndarray) -> Estimate:
        return to_estimate(self.reader.estimate(samples))

    @cached_property
    def _own_and_impulse_pilots(self) -> np.ndarray:
        own, impulses = self.format.pilots, self.format.profile.pilots
        return phy.modulate(self._frame, [own.values, impulses.values])

    def with_impulses(self, samples: np.ndarray, estimate: Estimate) -> np.ndarray:
        """The frame as if it had been sent with `profile.pilots`, at unit power."""
        if not self._word:
            return samples
        known, wanted = self._own_and_impulse_pilots
        echo = phy.propagate(self._frame, known, estimate.paths)
        # What the estimate missed of each tap goes into that tap's row, with the same noise power.
        missed = (samples - echo).take(self._echo_places) * self.unwind
        missed = self._word.unmixing[: self._taps] @ missed * np.sqrt(len(self._word.word))
        impulses = phy.propagate(self._frame, wanted, estimate.paths)
        out, places = samples - echo + impulses, self._echo_places[: self._taps]
        sent = wanted[self.pilot_places]
        out[places] = impulses[places] + missed * sent / np.abs(sent)
        return out / np.float32(np.sqrt(mean_power(out)) or 1)

    def residual(self, samples: np.ndarray, estimate: Estimate, symbols: np.ndarray) -> float:
        """The mean power that these N symbols, sent through the channel, leave unexplained."""
        return mean_power(self._remainder(samples, estimate, symbols)[1])

    def _remainder(
        self, samples: np.ndarray, estimate: Estimate, symbols: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sent samples, and what their echo leaves of the received ones, without the prefix."""
        (sent, echo), first = echo_of(self._frame, symbols, estimate.paths), origin(self._frame)
        return sent[first:], samples[first:] - echo[first:]

    def _cut(self, count: int, limit: float = 0) -> Segments:
        frame = self._frame
        expected = sent_power(frame, self.format.pilots)[origin(frame) :].astype(float) + 1e-3
        starts = (np.arange(count) * len(expected) // count).astype(np.int32)
        energies = np.add.reduceat(expected, starts)
        times = np.add.reduceat(expected * np.arange(len(expected)), starts) / energies
        smoother = Smoother(frame, times, energies, limit=limit)
        return Segments(starts, energies.astype(np.float32), times, smoother)

    @cached_property
    def _segments(self) -> Segments:
        return self._cut(2 * self._frame.doppler_bins)

    def refine(self, samples: np.ndarray, estimate: Estimate, soft: np.ndarray) -> Estimate:
        """Use a detector's N soft symbols as further pilots.

        The modulated symbols are close to white, so correlating the residual with them gives each
        tap's error directly: a Newton step with no matrix to invert.
        """
        parts, (sent, residual) = self._segments, self._remainder(samples, estimate, soft)
        errors = correlate_segments(sent, residual, parts.starts, self._taps)
        taps = self.taps_at(estimate.paths, parts.times) + errors / parts.energies
        return parts.smoother(taps, mean_power(residual))

    def symbols_from(self, llr: np.ndarray, qam: int) -> np.ndarray:
        """One frame's N posterior means for these LLRs, with the pilots put in."""
        means, pilots = mean_symbols(llr, qam), self.format.pilots
        np.copyto(means, pilots.values, where=pilots.known)
        return means

    def iterate(
        self, frames: np.ndarray, detect: Callable[[phy.Paths, np.ndarray], np.ndarray], rounds: int
    ) -> list[Estimate]:
        """Estimate each frame from its pilots, and then so many times from the decisions.

        `detect` gives the frames' soft symbols, for their paths and noise variances.
        """
        estimates = list(map(self.from_pilots, frames))
        for _ in range(rounds):
            estimates = list(map(self.refine, frames, estimates, detect(*as_batch(estimates))))
        return estimates

    def taps_at(self, paths: phy.Paths, times: np.ndarray) -> np.ndarray:
        """The (taps, times) values of the channel of an estimate, with times in samples."""
        gain = paths.gain.reshape(self._taps, -1)
        return gain @ self._tones(paths.doppler[0, : gain.shape[1]], times)

    def _tones(self, doppler: np.ndarray, times: np.ndarray) -> np.ndarray:
        turns = doppler[:, None] * (times / self._frame.symbols)
        angles = (2 * np.pi * turns).astype(np.float32)
        return np.cos(angles) + np.complex64(1j) * np.sin(angles)


def as_batch(estimates: list[Estimate]) -> tuple[phy.Paths, np.ndarray]:
    """The paths and noise variances to give a detector."""
    noise = np.array([each.effective_noise for each in estimates], np.float32)
    return stacked([each.paths for each in estimates]), noise


def mean_power(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real) / len(samples)
