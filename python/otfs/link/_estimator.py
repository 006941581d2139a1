"""Estimates each frame's channel from its pilot, and again from the decisions."""

from functools import cached_property

import numpy as np

from .. import phy
from ._profile import Profile
from ._smoother import Fit, Smoother, power


class ChannelEstimator:
    """Works on synchronised frames, (frames, cp_len + N) at one sample a symbol.

    In time the pilot is an impulse in every slot, so its echoes sample each tap once a slot.
    Fractional delay just fills more taps, and fractional Doppler makes them turn.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._frame = frame = profile.frame
        self.taps = profile.max_delay + 1
        # A long enough prefix repeats the last slot's pilot, so that pilots enclose the data.
        repeated = frame.cp_len >= frame.delay_bins - profile.pilot_delay + profile.max_delay
        slots = np.arange(-1 if repeated else 0, frame.doppler_bins)
        times = slots * frame.delay_bins + profile.pilot_delay
        self.pilot_places = frame.cp_len + times
        turns = profile.pilot_doppler * slots / frame.doppler_bins
        impulses = profile.pilot_value * np.exp(2j * np.pi * turns) / np.sqrt(frame.doppler_bins)
        self.unwind = (1 / impulses).astype(np.complex64)  # turns echoes into taps
        self.whole_rows = whole_rows = profile.guard_doppler >= frame.doppler_bins // 2
        reach = np.inf if whole_rows else profile.guard_doppler / 2
        self.smoother = Smoother(frame, times, power(impulses), reach)

    def sampled_taps(self, frames: np.ndarray) -> np.ndarray:
        """(frames, taps, pilots)"""
        return frames[:, self.pilot_places + np.arange(self.taps)[:, None]] * self.unwind

    def from_pilots(self, frames: np.ndarray) -> Fit:
        return self.smoother(self.sampled_taps(frames))

    def residual(self, frames: np.ndarray, paths: phy.Paths, sent: np.ndarray) -> np.ndarray:
        """(frames, N): what modulated frames `sent` leave unexplained."""
        return (frames - phy.propagate(self._frame, sent, paths))[:, self._frame.cp_len :]

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Smoother]:
        """Each half slot's start, expected energy and centre of energy, and a smoother for them."""
        frame, pilots = self._frame, self._profile.pilots
        shape = (frame.doppler_bins, frame.delay_bins)
        rows = (~pilots.known + power(pilots.values)).reshape(shape).mean(axis=0, dtype=float)
        expected = np.tile(rows + 1e-3, frame.doppler_bins)
        starts = np.arange(2 * frame.doppler_bins) * frame.delay_bins // 2
        energies = np.add.reduceat(expected, starts)
        times = np.add.reduceat(expected * np.arange(frame.symbols), starts) / energies
        return starts, energies.astype(np.float32), times, Smoother(frame, times, energies)

    def refine(self, frames: np.ndarray, paths: phy.Paths, soft: np.ndarray) -> Fit:
        """Use a detector's (frames, N) soft symbols as further pilots.

        The modulated symbols are close to white, so correlating the residual with them gives each
        tap's error directly: a Newton step with no matrix to invert.
        """
        frame = self._frame
        starts, energies, times, smoother = self._halves
        sent = phy.modulate(frame, soft)
        residual = self.residual(frames, paths, sent)
        padded, conjugate = (
            np.pad(residual, ((0, 0), (0, self.taps))),
            sent[:, frame.cp_len :].conj(),
        )
        errors = [
            np.add.reduceat(conjugate * padded[:, delay : delay + frame.symbols], starts, axis=1)
            for delay in range(self.taps)
        ]
        taps = self._taps_at(paths, times) + np.stack(errors, axis=1) / energies
        return smoother(taps, power(residual).mean(axis=1))

    def _taps_at(self, paths: phy.Paths, times: np.ndarray) -> np.ndarray:
        """Of a Fit's paths, in which every tap has the same Doppler shifts."""
        gain = paths.gain.reshape(len(paths), self.taps, -1)
        turns = paths.doppler[:, : gain.shape[2], None] * (times / self._frame.symbols)
        return gain @ np.exp(2j * np.pi * turns).astype(np.complex64)


def effective_noise(fit: Fit) -> np.ndarray:
    """The noise variance to give a detector, which suffers the estimate's error as well."""
    return fit.noise_var * (1 + fit.error_share)
