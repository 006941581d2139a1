"""Finds a preamble: a cheap scan for its start, then a search in time and frequency at a peak."""

from typing import NamedTuple

import numpy as np

from ...phy import _frontend
from ..format._burst import BurstShape
from ..format._profile import SEARCH_SYMBOLS, Profile

CELL = 32  # samples that the kernels level together: scans start on these, wherever pieces end
# On noise a score is exponential with mean 1, so this passes about two lags in a million.
_THRESHOLD = 13.0
_LEAST_MATCH = 0.75  # of the correlation's amplitude, at the carrier offset that fits worst
_CONFIRMING_SHARE = 0.6  # of the threshold, which the whole preamble must then reach
_MIXER_STEP = 0.22  # turns: how far the largest offset may move while the mixer is held still
_RIVAL = 0.6  # of the best match's power, from which another carrier offset casts doubt
_RIDGE, _MOST_SLIDE = 0.75, 32  # of the match's amplitude; symbols
_LEVEL_SYMBOLS = 128  # either side of a lag, over which its score's mean is taken


class Location(NamedTuple):
    offset: int  # from the peak, in samples
    cfo: float
    is_doubtful: bool  # as when half of the preamble lies in a fade


def whole_cells(samples: int) -> int:
    return -(-samples // CELL) * CELL


def ridge_symbols(profile: Profile) -> int:
    """How far the preamble can slide, and match nearly as well at another carrier offset."""
    preamble = np.array(profile.preamble, np.complex64)
    lags = min(len(preamble) // 4, _MOST_SLIDE)
    products = [preamble[lag:] * preamble[: len(preamble) - lag].conj() for lag in range(lags + 1)]
    frequencies = np.fft.fftfreq(4 * len(preamble), 1.0)
    within = np.abs(frequencies) <= (2 * profile.max_cfo / profile.symbol_rate + 2 / len(preamble))
    matches = np.array([np.abs(np.fft.fft(p, len(frequencies))[within]).max() for p in products])
    return int(np.flatnonzero(matches > _RIDGE * matches[0])[-1])


class PreambleSearch:
    """Knows nothing of streams.

    Attributes:
        length, start_length: of the preamble and of its start, in samples.
        around: the samples either side of those that it scans, which it needs as well.
        lags: how far either side of a peak the preamble may lie.
        reach: how far either side of a lag its score's mean is taken.
        same_carrier: how far a carrier offset can be out for the pilots to mend it.
    """

    def __init__(self, profile: Profile) -> None:
        self._shape = shape = BurstShape(profile)
        # The start may match at many carrier offsets, so the rest gets as much say, even if short.
        preamble = shape.preamble.copy()
        rest = preamble[SEARCH_SYMBOLS:]
        rest *= np.clip(SEARCH_SYMBOLS / max(len(rest), 1), 1, 2)
        preamble /= np.linalg.norm(preamble)
        self._whole = shape.shaped(preamble)
        start = shape.shaped(preamble[:SEARCH_SYMBOLS])
        most = profile.max_cfo / profile.sample_rate
        self._templates, drift = _templates(start, most)
        self._templates = [template - template.mean() for template in self._templates]  # DC-blind
        self._threshold = min(_THRESHOLD + np.log(len(self._templates)), max(len(preamble) / 4, 6))
        self.reach = shape.step * _LEVEL_SYMBOLS
        self._peak_reach = min(self.reach, shape.length // 3)

        self.lags = drift + 2 * shape.step + 1
        steps = int(np.ceil(2 * len(self._whole) * most)) + 2
        self._frequencies = np.arange(-steps, steps + 1) / (2 * len(self._whole))
        self._block = int(np.clip(_MIXER_STEP / self._frequencies[-1], 1, 16))
        # Holding the mixer still over a block costs the larger offsets this much power.
        self._droop = np.sinc(self._frequencies * self._block).astype(np.float32)[:, None] ** 2

        self.same_carrier = 1.5 / (shape.step * profile.delay_bins)  # as far as pilots can mend it
        self.length, self.start_length = len(self._whole), len(start)
        self.around = whole_cells(self.reach + self._peak_reach + CELL)

    def scan(self, signal: np.ndarray) -> list[tuple[int, float]]:
        """The indices and scores of the lags whose score is high, and the highest around."""
        around, reach = self.around, self._peak_reach
        signal = _frontend.even_out(signal)
        score = _frontend.match_score(signal, self._templates[0], self.reach)
        for template in self._templates[1:]:
            np.maximum(score, _frontend.match_score(signal, template, self.reach), out=score)
        peaks, passed = [], 0
        for hit in (around + np.flatnonzero(score[around:-around] > self._threshold)).tolist():
            if hit >= passed and score[hit - reach : hit + reach + 1].argmax() == reach:
                peaks.append((hit, float(score[hit])))
                passed = hit + reach
        return peaks

    def locate(self, signal: np.ndarray) -> Location | None:
        """In the samples from `lags` before a peak to `lags` after its preamble."""
        signal = signal - signal.sum() / np.float32(len(signal))
        surface = _frontend.ambiguity(signal[None], self._whole, self._frequencies, self._block)[0]
        power = _frontend.power(surface) / self._droop
        frequency, lag = divmod(int(power.argmax()), power.shape[1])
        chance = np.vdot(signal, signal).real / len(signal) * self._shape.step
        if not power[frequency, lag] > _CONFIRMING_SHARE * self._threshold * chance:
            return None
        cfo = float(self._frequencies[frequency])
        rival = power[np.abs(self._frequencies - cfo) > self.same_carrier].max(initial=0)
        return Location(lag - self.lags, cfo, bool(rival > _RIVAL * power[frequency, lag]))


def _scattered(matches: np.ndarray, most: int) -> np.ndarray:
    """Few steps of offset that between them match at every step up to `most` either way.

    A chirp at one sample a symbol matches only where its peak falls near a sample: at many
    offsets, but not at a run of them.
    """
    steps = np.arange(-most, most + 1)
    covers = np.pad(matches, (0, len(steps)))[np.abs(steps - steps[:, None])]
    left, chosen = np.ones(len(steps), bool), []
    while left.any():
        best = int(np.argmax(covers[:, left].sum(axis=1) - np.abs(steps) / len(steps)))
        chosen.append(steps[best])
        left &= ~covers[best]
    return np.array(chosen)


def _templates(reference: np.ndarray, most: float) -> tuple[list[np.ndarray], int]:
    """Shifted copies of the reference, enough that one matches at any offset up to `most`.

    Also returns how many samples an offset can move the match. A chirp needs a single copy, since
    an offset only moves its peak; a random sequence needs dozens.
    """
    length = len(reference)
    offsets = np.arange(int(16 * length * most) + 2) / (8 * length)
    reach = min(length // 2, int(8 * length * most) + 2)
    surface = np.abs(_frontend.ambiguity(np.pad(reference, reach)[None], reference, offsets, 1)[0])
    quality, needed = surface.max(axis=1) / surface.max(), int(8 * length * most) + 2
    matches = quality[:needed] >= _LEAST_MATCH
    covered = needed if matches.all() else max(int(matches.argmin()), 2)
    # Among several copies a distant one can win, if it matches nearly as well somewhere else.
    rivals = surface[:needed] if matches.all() else surface[quality >= _LEAST_MATCH / 2]
    drift = int(np.abs(rivals.argmax(axis=1) - reach).max())
    count = max(1, int(np.ceil(most / offsets[covered - 1])))
    centres = (2 * np.arange(count) + 1 - count) * most / count
    if count > 2:
        centres = min(
            centres, _scattered(quality >= _LEAST_MATCH, needed - 1) * offsets[1], key=len
        )
    return [
        reference * np.exp(2j * np.pi * f * np.arange(length)).astype(np.complex64) for f in centres
    ], drift
