"""Finds a preamble: a cheap scan for its first symbols, then a time and CFO search at each peak."""

from typing import NamedTuple

import numpy as np

from ....phy import constants
from ....phy.estimate import frontend
from ...format import SEARCH_SYMBOLS, BurstShape, Profile, is_for_reverberation

_FFT_SIZES = (256, 4096)  # the limits on the scanner's FFT size, unless its template needs more
# On noise a score is exponential with mean 1, so about two lags in a million are false alarms.
_THRESHOLD = 13.0
_MIN_MATCH = 0.75  # the fraction of the correlation's amplitude that must remain at the worst CFO
_CONFIRMING_SHARE = 0.6  # the fraction of the threshold that the whole preamble must then reach
_MIXER_STEP = 0.22  # turns of phase that the largest CFO may advance between updates of the mixer
_AMBIGUOUS_RATIO = 0.75  # a match is doubtful if a distant CFO has over this fraction of its power
_RIDGE_MATCH = 0.75  # the ambiguity ridge ends where the amplitude falls to this fraction
_MAX_RIDGE_SYMBOLS = 32
_LEVEL_SYMBOLS = 128  # a score is normalised by the mean over this many symbols either side


class Peak(NamedTuple):
    """A correlation peak of the preamble's first symbols. A CFO can shift its position."""

    position: int
    score: float


class Location(NamedTuple):
    offset: int  # from the peak, in samples
    cfo: float  # in cycles a sample
    is_doubtful: (
        bool  # another CFO fits nearly as well, as when half of the preamble lies in a fade
    )


def ridge_symbols(profile: Profile) -> int:
    """Return the length of the preamble's ambiguity ridge, in symbols.

    That is the largest timing error at which it matches nearly as well at another CFO.
    """
    preamble = np.array(profile.preamble, np.complex64)
    lags = min(len(preamble) // 4, _MAX_RIDGE_SYMBOLS)
    products = [preamble[lag:] * preamble[: len(preamble) - lag].conj() for lag in range(lags + 1)]
    frequencies = np.fft.fftfreq(4 * len(preamble), 1.0)
    within = np.abs(frequencies) <= (2 * profile.max_cfo / profile.symbol_rate + 2 / len(preamble))
    matches = np.array([np.abs(np.fft.fft(p, len(frequencies))[within]).max() for p in products])
    return int(np.flatnonzero(matches > _RIDGE_MATCH * matches[0])[-1])


class PreambleSearch:
    """Scans one stream for the preamble. All lengths are in samples.

    Attributes:
        length: the preamble's length.
        delay: the most by which the scan trails the stream.
        lags: how far either side of a peak the preamble may lie.
        reach: how far either side of a lag the mean that normalises its score is taken.
        cfo_tolerance: the CFO error that the pilots can still correct, in cycles a sample.
    """

    def __init__(self, profile: Profile) -> None:
        shape = BurstShape(profile)
        # The first symbols may match at many CFOs, so a shorter remainder is weighted up.
        preamble = shape.preamble.copy()
        rest = preamble[SEARCH_SYMBOLS:]
        rest *= np.clip(SEARCH_SYMBOLS / max(len(rest), 1), 1, 2)
        preamble /= np.linalg.norm(preamble)
        self._whole = shape.shaped(preamble)
        start = shape.shaped(preamble[:SEARCH_SYMBOLS])
        max_cfo = profile.max_cfo / profile.sample_rate
        templates, drift = _templates(start, max_cfo)
        templates -= templates.mean(axis=1, keepdims=True)  # so that a DC offset scores nothing
        threshold = min(_THRESHOLD + np.log(len(templates)), max(len(preamble) / 4, 6))
        self._min_strength = _CONFIRMING_SHARE * threshold * shape.step
        self.reach = shape.step * _LEVEL_SYMBOLS
        peak_reach = min(self.reach, shape.length // 3)
        # A larger FFT costs less per sample, but adds latency.
        size = int(np.clip(1 << (shape.length // 3).bit_length() - 1, *_FFT_SIZES))
        size = max(size, 1 << (5 * len(start) // 4 + constants.SCAN_CELL).bit_length())
        self._settings = templates, size, self.reach, peak_reach, threshold
        white = float(frontend.power(templates[0]).sum())  # all in the band gives `step` times that
        cluster = shape.step * profile.max_delay if is_for_reverberation(profile) else 0
        self._clusters = cluster, white, white * shape.step
        self.length = len(self._whole)
        self.delay = size + self.reach + peak_reach + constants.SCAN_CELL

        self.lags = drift + 2 * shape.step + 1
        self._burst_lags = shape.frame_end - self.reach - 2 * self.lags  # before the next's peak
        spacing = 1 / (2 * self.length)  # of the CFO grid, in cycles a sample
        steps = int(np.ceil(2 * self.length * max_cfo)) + 2
        self._offsets = spacing, steps, int(np.clip(_MIXER_STEP / (steps * spacing), 1, 16))
        self.cfo_tolerance = 1.5 / (shape.step * profile.delay_bins)
        self._tolerance_steps = int(self.cfo_tolerance / spacing)

    def start(self, position: int, antennas: int) -> None:
        """Begin a stream, whose first sample has this index."""
        self._scanner = frontend.PreambleScanner(
            *self._settings, antennas, self._burst_lags, self._clusters
        )
        self._origin = position

    def scan(self, samples: np.ndarray) -> tuple[list[Peak], int]:
        """Scan more samples. Return the new peaks, and the position before which all are known."""
        peaks, scanned = self._scanner.push(samples)
        return [Peak(self._origin + at, score) for at, score in peaks], self._origin + scanned

    def locate(self, signal: np.ndarray) -> Location | None:
        """Find the preamble's timing and CFO near a peak. Return None if the match is too weak.

        `signal` runs from `lags` samples before the peak to `lags` after the end of its preamble,
        with a row for each antenna.
        """
        signal = frontend.whiten(signal)
        lag, step, strength, rival = frontend.locate_preamble(
            signal, self._whole, self._offsets, self._tolerance_steps
        )
        if not strength > self._min_strength:
            return None
        return Location(lag - self.lags, step * self._offsets[0], rival > _AMBIGUOUS_RATIO)


def _covering_offsets(matches: np.ndarray, most: int) -> np.ndarray:
    """Greedily choose a few CFO steps whose templates cover every step from -`most` to `most`.

    `matches[n]` says whether a template still matches n steps from its own CFO. A chirp at one
    sample a symbol matches only where its peak falls near a sample, so these steps are scattered.
    """
    steps = np.arange(-most, most + 1)
    covers = np.pad(matches, (0, len(steps)))[np.abs(steps - steps[:, None])]
    left, chosen = np.ones(len(steps), bool), []
    while left.any():
        best = int(np.argmax(covers[:, left].sum(axis=1) - np.abs(steps) / len(steps)))
        chosen.append(steps[best])
        left &= ~covers[best]
    return np.array(chosen)


def _templates(reference: np.ndarray, most: float) -> tuple[np.ndarray, int]:
    """Return frequency-shifted copies of the reference, so that one matches at any CFO in range.

    The range is ±`most` cycles a sample. Also returns how many samples a CFO can move the peak. A
    chirp needs a single copy, since a CFO only moves its peak; a random sequence needs dozens.
    """
    length = len(reference)
    offsets = np.arange(int(16 * length * most) + 2) / (8 * length)
    needed = int(8 * length * most) + 2  # how many of the offsets span 0 to `most`
    reach = min(length // 2, needed)
    both_sides = frontend.ambiguity(
        np.pad(reference, reach), reference, offsets[1], len(offsets) - 1
    )
    surface = np.sqrt(both_sides[len(offsets) - 1 :])
    quality = surface.max(axis=1) / surface.max()
    matches = quality[:needed] >= _MIN_MATCH
    covered = needed if matches.all() else max(int(matches.argmin()), 2)
    # With several copies, one at a distant CFO can win if it matches nearly as well at another lag.
    rivals = surface[:needed] if matches.all() else surface[quality >= _MIN_MATCH / 2]
    drift = int(np.abs(rivals.argmax(axis=1) - reach).max())
    count = max(1, int(np.ceil(most / offsets[covered - 1])))
    centres = (2 * np.arange(count) + 1 - count) * most / count
    if count > 2:
        centres = min(
            centres, _covering_offsets(quality >= _MIN_MATCH, needed - 1) * offsets[1], key=len
        )
    mixers = np.exp(2j * np.pi * np.outer(centres, np.arange(length))).astype(np.complex64)
    return reference * mixers, drift
