"""What the guard carries: an impulse in each slot in format 1, and a word in format 2."""

import numpy as np

from ... import phy
from ._cells import scrambler_period
from ._profile import Profile

_PHASE_BITS = 1000  # where the scrambler's sequence has lost the pattern of its start


def pilot_word(profile: Profile) -> np.ndarray:
    """A Zadoff-Chu sequence, whose cyclic shifts are orthogonal."""
    length = profile.guard_delay + 1
    n = np.arange(length)
    return np.exp(-1j * np.pi * n * (n + length % 2) / length)


def slot_factors(profile: Profile, burst_format: int) -> np.ndarray:
    """What multiplies each slot's impulse or word. Repeats would make spectral lines."""
    slots = profile.doppler_bins
    if burst_format == 1:
        turns = profile.pilot_doppler * np.arange(slots) / slots
        return profile.pilot_value * np.exp(2j * np.pi * turns) / np.sqrt(slots)
    bits = scrambler_period()[_PHASE_BITS : _PHASE_BITS + 2 * slots].reshape(slots, 2)
    return np.array([1, 1j, -1, -1j])[bits @ [2, 1]]


def pilots_of(profile: Profile, burst_format: int) -> phy.Pilots:
    """The known cells of the grid that is on the air."""
    if burst_format == 1:
        return profile.pilots
    word, start = pilot_word(profile), profile.pilot_delay
    in_time = np.zeros((profile.doppler_bins, profile.delay_bins), complex)
    rows = slice(start - profile.guard_delay, start + len(word))
    in_time[:, rows] = np.outer(slot_factors(profile, 2), np.concatenate([word[1:], word]))
    return phy.Pilots(profile.pilots.known, np.fft.fft(in_time, axis=0, norm="ortho").ravel())


def impulse_to_word(profile: Profile) -> np.ndarray:
    """The cp_len + N samples that turn a frame with `profile.pilots` into one of format 2."""
    return phy.modulate(profile.frame, pilots_of(profile, 2).values - profile.pilots.values)
