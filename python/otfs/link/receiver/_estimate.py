"""Estimates a frame's channel from its pilot, and again from the decisions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import phy
from ...phy._frontend import correlate_segments, power
from ...phy._smoother import DopplerBand, Estimate, Smoother
from ..format._profile import Profile


class _Halves(NamedTuple):
    """The half slots of a frame, over each of which the decisions measure the taps once."""

    starts: np.ndarray
    energies: np.ndarray
    times: np.ndarray  # of each one's centre of energy
    smoother: Smoother


class ChannelEstimator:
    """Works on an aligned frame: cp_len + N samples, at one a symbol.

    In time the pilot is an impulse in every slot, so its echoes sample each tap once a slot.
    Fractional delay just fills more taps, and fractional Doppler makes them turn.

    Attributes:
        pilot_places: where in the frame those impulses were sent.
        whole_rows: whether the guard fills its rows, so that no data lies beside the pilot.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._frame = frame = profile.frame
        self._taps = profile.max_delay + 1
        # A long enough prefix repeats the last slot's pilot, so that pilots enclose the data.
        repeated = frame.cp_len >= frame.delay_bins - profile.pilot_delay + profile.max_delay
        slots = np.arange(-1 if repeated else 0, frame.doppler_bins)
        times = slots * frame.delay_bins + profile.pilot_delay
        self.pilot_places = frame.cp_len + times
        self._echo_places = self.pilot_places + np.arange(self._taps)[:, None]
        turns = profile.pilot_doppler * slots / frame.doppler_bins
        impulses = profile.pilot_value * np.exp(2j * np.pi * turns) / np.sqrt(frame.doppler_bins)
        self._unwind = (1 / impulses).astype(np.complex64)  # turns echoes into taps
        self.whole_rows = profile.guard_doppler >= frame.doppler_bins // 2
        reach = np.inf if self.whole_rows else profile.guard_doppler / 2
        self._smoother = Smoother(frame, times, power(impulses), reach)

    def _sampled_taps(self, samples: np.ndarray) -> np.ndarray:
        """(taps, pilots)"""
        return samples.take(self._echo_places) * self._unwind

    def doppler_band(self, samples: np.ndarray) -> DopplerBand:
        return self._smoother.band(self._sampled_taps(samples))

    def from_pilots(self, samples: np.ndarray) -> Estimate:
        return self._smoother(self._sampled_taps(samples))

    def misfit(self, samples: np.ndarray, estimate: Estimate, symbols: np.ndarray) -> float:
        """The mean power that these N symbols, sent through the channel, leave unexplained."""
        return _mean_power(self._residual(samples, estimate, phy.modulate(self._frame, symbols)))

    def _residual(self, samples: np.ndarray, estimate: Estimate, sent: np.ndarray) -> np.ndarray:
        return (samples - phy.propagate(self._frame, sent, estimate.paths))[self._frame.cp_len :]

    @cached_property
    def _halves(self) -> _Halves:
        frame, pilots = self._frame, self._profile.pilots
        shape = (frame.doppler_bins, frame.delay_bins)
        rows = (~pilots.known + power(pilots.values)).reshape(shape).mean(axis=0, dtype=float)
        expected = np.tile(rows + 1e-3, frame.doppler_bins)
        starts = np.arange(2 * frame.doppler_bins, dtype=np.int32) * frame.delay_bins // 2
        energies = np.add.reduceat(expected, starts)
        times = np.add.reduceat(expected * np.arange(frame.symbols), starts) / energies
        return _Halves(starts, energies.astype(np.float32), times, Smoother(frame, times, energies))

    def refine(self, samples: np.ndarray, estimate: Estimate, soft: np.ndarray) -> Estimate:
        """Use a detector's N soft symbols as further pilots.

        The modulated symbols are close to white, so correlating the residual with them gives each
        tap's error directly: a Newton step with no matrix to invert.
        """
        halves, sent = self._halves, phy.modulate(self._frame, soft)
        residual = self._residual(samples, estimate, sent)
        errors = correlate_segments(sent[self._frame.cp_len :], residual, halves.starts, self._taps)
        taps = self._taps_at(estimate.paths, halves.times) + errors / halves.energies
        return halves.smoother(taps, _mean_power(residual))

    def _taps_at(self, paths: phy.Paths, times: np.ndarray) -> np.ndarray:
        gain = paths.gain.reshape(self._taps, -1)
        turns = paths.doppler[0, : gain.shape[1], None] * (times / self._frame.symbols)
        return gain @ np.exp(2j * np.pi * turns).astype(np.complex64)


def _mean_power(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real) / len(samples)
