"""Where a frame starts, by its pilots: one reader for each format.

Each takes the matched filter's output, in which the preamble puts the prefix at sample `margin`. A
lead is how many samples before that the frame is taken to start.
"""

from typing import NamedTuple

import numpy as np

from ...phy._frontend import time_words
from ..format._pilot import pilot_word
from ..format._profile import Profile
from ._estimate import ChannelEstimator
from ._find import margin

_EDGE_DECAY = 1.2  # nepers a symbol: how fast an echo stops speaking against a cut near it
_LONGEST_SLOT = 1.0  # beyond this, the words' frequency is too rough to tell pilot rates apart


class Timing(NamedTuple):
    lead: int
    frequency: float | None = None  # what is left of the carrier offset, in cycles a symbol


def _leads_of(profile: Profile) -> np.ndarray:
    step = profile.samples_per_symbol
    return np.arange(-2 * step, step * (profile.max_delay + 2) + 1)


def _near_an_end(delay: np.ndarray, max_delay: int) -> np.ndarray:
    """How much an echo at this delay speaks against the window, whose ends belong in valleys."""
    return np.exp(-_EDGE_DECAY * np.minimum(np.abs(delay + 0.5), np.abs(delay - max_delay - 0.5)))


class ImpulseTiming:
    """Echoes of pilot and data lie in turn, a window apart, with quiet valleys between."""

    def __init__(self, profile: Profile, estimator: ChannelEstimator) -> None:
        step, reach, longest = profile.samples_per_symbol, margin(profile), profile.max_delay
        self._leads, offsets = _leads_of(profile), np.arange(-reach, reach + 1)[:, None]
        self._places = step * estimator.pilot_places + reach + offsets
        delay = (offsets + self._leads) / step
        left_out = (np.abs(offsets) <= step) & ((delay < 0) | (delay > longest))
        self._cut_costs = (_near_an_end(delay, longest) + left_out).astype(np.float32)
        phases = np.arange(step)[:, None]
        self._in_phase = ((np.abs(offsets.T) <= 2 * step) & (offsets.T % step == phases)).astype(
            "f4"
        )
        self._out_of_phase = np.where(-self._leads % step == phases, 0, np.inf)

    def echoes(self, baseband: np.ndarray) -> np.ndarray:
        """The energy at each sample around the pilot's place."""
        parts = baseband.take(self._places).view(np.float32)
        return np.einsum("ij,ij->i", parts, parts)

    def __call__(self, baseband: np.ndarray) -> Timing:
        """The sampling phase that gathers the most energy, and in it the cheapest cut."""
        energy = self.echoes(baseband)
        energy /= energy.max() or 1
        phase = (self._in_phase @ energy**2).argmax()
        # Taking off the floor leaves no reason to prefer one quiet spot to another but distance.
        costs = (energy - energy.min()) @ self._cut_costs + self._out_of_phase[phase]
        return Timing(int(self._leads[costs.argmin()]))


class WordTiming:
    """Looks for valleys likewise, among the echoes of the words."""

    def __init__(self, profile: Profile, estimator: ChannelEstimator) -> None:
        step, word = profile.samples_per_symbol, pilot_word(profile).astype(np.complex64)
        places = (step * estimator.pilot_places + margin(profile)).astype(np.int32)
        self._words = word, places, estimator.unwind, step, profile.max_delay
        repeats = profile.guard_delay * profile.doppler_bins
        self._tells_alias = profile.delay_bins < _LONGEST_SLOT * len(word) * repeats**0.5

    def __call__(self, baseband: np.ndarray) -> Timing:
        lead, frequency = time_words(baseband, *self._words)
        return Timing(lead, frequency if self._tells_alias else None)
