"""The shape of a burst in time: pulse tail, preamble, prefix, frame, and a short silence."""

import numpy as np

from ... import phy
from ...phy import _frontend
from ._profile import Profile

_TAIL_SYMBOLS = 24  # lets a receiver finish a lone burst without waiting for more samples
_CREST = 4.5  # the peak, over the RMS, that data alone almost never passes
_HEADROOM = 0.9


def fill_grid(profile: Profile, data: np.ndarray) -> np.ndarray:
    """(frames, data cells) symbols to (frames, N), with the pilot and its guard."""
    grid = np.tile(profile.pilots.values, (len(data), 1))
    grid[:, profile.data_cells] = data
    return grid


class BurstShape:
    """Where a burst's parts lie, in samples, and how frames become bursts."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.step = step = profile.samples_per_symbol
        self.pulse = _frontend.root_raised_cosine(step, profile.rolloff)
        self.preamble = np.array(profile.preamble, np.complex64)
        self.lead = len(self.pulse) // 2  # samples before the first symbol's peak
        self.frame_start = self.lead + step * len(self.preamble)  # the prefix's first symbol
        self.frame_end = self.frame_start + step * profile.frame.samples
        bare = profile.framing == "raw" and step == 1
        self.length = self.frame_end + (0 if bare else step * _TAIL_SYMBOLS)

        pilot_peak = abs(profile.pilot_value) / np.sqrt(profile.doppler_bins)
        if profile.guard_doppler < profile.doppler_bins // 2:
            pilot_peak += _CREST
        peak = max(pilot_peak * self.pulse.max(), np.abs(self.shaped(self.preamble)).max(), _CREST)
        self.scaled_pulse = self.pulse * np.float32(_HEADROOM / peak)

    def shaped(self, symbols: np.ndarray) -> np.ndarray:
        return _frontend.pulse_shape(symbols[None], self.pulse, self.step)[0]

    def from_bits(self, bits: np.ndarray) -> np.ndarray:
        """The samples of bursts back to back, from each one's row of data bits."""
        if not len(bits):
            return np.empty(0, np.complex64)
        grids = fill_grid(self._profile, phy.qam_map(bits, self._profile.qam))
        return self(phy.modulate(self._profile.frame, grids)).ravel()

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """Modulated frames (bursts, cp_len + N) as (bursts, length), of magnitude up to 1."""
        symbols = np.zeros((len(frames), (self.length - 2 * self.lead) // self.step), np.complex64)
        symbols[:, : len(self.preamble)] = self.preamble
        symbols[:, len(self.preamble) :][:, : frames.shape[1]] = frames
        bursts = _frontend.pulse_shape(symbols, self.scaled_pulse, self.step)
        for burst in bursts:
            peak = np.sqrt(_frontend.power(burst).max())
            if peak > 0.999:
                burst *= 0.999 / peak
        return bursts
