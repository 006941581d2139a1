"""Finds preambles in an endless stream, in bounded memory."""

import math
from bisect import insort
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...phy import _frontend
from ..format._burst import BurstShape
from ..format._profile import SEARCH_SYMBOLS, Profile, obstacle_to_format_2
from ._budget import Admission
from ._find_words import WordSearch
from ._records import Candidate

# On noise a score is exponential with mean 1, so this passes about two lags in a million.
_THRESHOLD = 13.0
_LIKELY = 20.0  # and this about two in a billion
_LEAST_MATCH = 0.75  # of the correlation's amplitude, at the carrier offset that fits worst
_CONFIRMING_SHARE = 0.6  # of the threshold, which the whole preamble must then reach
_MIXER_STEP = 0.22  # turns: how far the largest offset may move while the mixer is held still
_RIVAL = 0.6  # of a peak's score: one as high inside its burst means that it is likely none
_ECHO = 0.4  # of a peak's score: one below it, just before, only saw that preamble's first edge
_RISE = 1.06  # in power, which a burst 5 dB below the noise makes
_CELL = 32  # samples that the kernels level together: scans start on these, wherever pieces end
_SWEPT_COST = 1.6  # in attempts: one that the pilot words suggest pays for their search too
_LEVEL_SYMBOLS = 128  # either side of a lag, over which its score's mean is taken


class _Peak(NamedTuple):
    """Where the preamble's start matches best, give or take what the carrier offset moves it by."""

    position: int
    score: float


class _Hit(NamedTuple):
    """A candidate whose samples have not all come yet."""

    position: int
    cfo: float
    score: float


def margin(profile: Profile) -> int:
    """The samples that a candidate holds before its start, for the timing to move within."""
    return profile.samples_per_symbol * (profile.max_delay + 4)


class PreambleSearch:
    """A cheap scan for the preamble's start, then a search in time and frequency at each hit.

    Args:
        limited: whether to pass over peaks that crowd each other, when they come too fast to read.
        backed_up: whether to look for pilot words where there is no preamble. Most of what that
            finds is no burst, which only a header can tell.
    """

    def __init__(self, profile: Profile, limited: bool, backed_up: bool = False) -> None:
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
        self._reach = shape.step * _LEVEL_SYMBOLS
        self._peak_reach = min(self._reach, shape.length // 3)

        self._lags = drift + 2 * shape.step + 1
        steps = int(np.ceil(2 * len(self._whole) * most)) + 2
        self._frequencies = np.arange(-steps, steps + 1) / (2 * len(self._whole))
        self._block = int(np.clip(_MIXER_STEP / self._frequencies[-1], 1, 16))
        # Holding the mixer still over a block costs the larger offsets this much power.
        self._droop = np.sinc(self._frequencies * self._block).astype(np.float32)[:, None] ** 2

        self._same_carrier = 1.5 / (shape.step * profile.delay_bins)  # as far as pilots can mend it
        self._before = margin(profile)
        self._after = (
            shape.frame_end
            + shape.lead
            + (0 if shape.length == shape.frame_end else 2 * shape.step)
        )
        self._around = _whole_cells(self._reach + self._peak_reach + _CELL)
        self._context = _whole_cells(self._around + self._lags + self._before)
        self._scan_step = _whole_cells(min(4096, shape.length // 4))
        # By a burst's last sample, so much of it has surely been scanned.
        unscanned = self._context + len(self._whole) + self._scan_step + self._lags + _CELL
        self._horizon = max(self._after - unscanned, 0)
        self._words = None
        if backed_up and not obstacle_to_format_2(profile):
            words = WordSearch(profile, self._horizon)
            self._words = words if words.block else None
        self._admission = Admission(shape.length if limited else 0)
        self.reset()

    @property
    def passed_over(self) -> int:
        """How many peaks the limit has cost this stream."""
        return self._admission.refused

    def reset(self) -> None:
        """Start a new stream."""
        # The stream is preceded by silence, so that a burst can start on its first sample.
        self._swept = -(self._words.block // 2) if self._words else 0
        self._origin = (
            -2 * self._context + 2 * self._swept - (self._words.before if self._words else 0)
        )
        self._buffer = np.zeros(-self._origin, np.complex64)
        self._scanned = -self._context
        self._peaks: deque[_Peak] = deque()
        self._hits: deque[_Hit] = deque()
        self._busy_until = self._origin  # a likely burst lasts so long
        self._known: deque[int] = deque()  # the starts of bursts that the words need not find
        self._located: deque[_Hit] = deque(maxlen=8)
        self._levels: deque[float] = deque([0.0], maxlen=8)  # of the last blocks without a burst
        self._admission.reset()

    def push(self, samples: np.ndarray) -> list[Candidate]:
        """Returns the candidates that these finite samples complete."""
        self._buffer = np.concatenate([self._buffer, samples])
        end = self._origin + len(self._buffer)
        limit = (end - self._context - len(self._whole)) // _CELL * _CELL
        if limit - self._scanned >= self._scan_step:
            peaks = self._scan(limit)
            self._peaks += peaks
            self._known += (
                peak.position for peak in peaks if self._words and peak.score >= _LIKELY
            )
            self._scanned = limit
        self._follow_up()
        candidates = []
        while self._hits and self._hits[0].position + self._after <= end:
            hit = self._hits.popleft()
            held = self._slice(hit.position - self._before, hit.position + self._after)
            candidates.append(Candidate(*hit, held))
        waiting = (queue[0].position for queue in (self._peaks, self._hits) if queue)
        swept = self._swept - self._words.before if self._words else self._scanned
        keep = min([self._scanned, swept, *waiting]) - self._context
        self._buffer, self._origin = self._buffer[keep - self._origin :], keep
        return candidates

    def flush(self) -> list[Candidate]:
        """Ends the stream with silence. A reset must follow."""
        return self.push(np.zeros(3 * self._shape.length + 3 * self._context, np.complex64))

    def _follow_up(self) -> None:
        """Locate peaks and sweep blocks in the order of the stream, however it comes in pieces."""
        apart, words = self._shape.length - self._shape.frame_start, self._words
        while True:
            peak_due = self._peaks[0].position + self._horizon if self._peaks else math.inf
            block_due = (
                self._swept + max(words.ahead + apart, words.after - self._context)
                if words
                else math.inf
            )
            if min(peak_due, block_due) > self._scanned:
                return
            if words and block_due < peak_due:
                self._sweep(words, apart)
            elif self._worth_locating(peak := self._peaks.popleft()) and (
                hit := self._locate(peak)
            ):
                insort(self._hits, hit, key=lambda hit: hit.position)
                self._located.append(hit)

    def _sweep(self, words: WordSearch, apart: int) -> None:
        first, self._swept = self._swept, self._swept + words.block
        while self._known and self._known[0] + apart < first - words.before:
            self._known.popleft()
        low, high = -words.before, words.ahead
        for known in self._known:
            if known - first - apart >= high:
                break
            if known - first - apart > max(low, 0):
                high = known - first - apart
            else:
                low = known - first + apart
        if max(low, 0) >= min(high, words.block):
            return
        samples = self._slice(first - words.before, first + words.after)
        self._levels.append(float(np.vdot(samples, samples).real))
        # A steady level with no burst around is noise, which is not worth the search.
        if self._levels[-1] <= _RISE * min(self._levels) and (low, high) == (
            -words.before,
            words.ahead,
        ):
            return
        for start, cfo in words(samples, range(low, high)):
            is_new = all(
                abs(first + start - hit.position) > self._reach
                or abs(cfo - hit.cfo) > self._same_carrier
                for hit in self._located
            )
            if is_new and self._admission.admits(first + start, True, _SWEPT_COST):
                insort(self._hits, _Hit(first + start, cfo, 0), key=lambda hit: hit.position)

    def _slice(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[start - self._origin : stop - self._origin]

    def _scan(self, limit: int) -> list[_Peak]:
        """The positions below `limit` whose score is high, and the highest around."""
        around, reach = self._around, self._peak_reach
        first = self._scanned - around
        signal = self._slice(first, limit + around + len(self._templates[0]) - 1)
        signal = _frontend.even_out(signal)
        score = _frontend.match_score(signal, self._templates[0], self._reach)
        for template in self._templates[1:]:
            np.maximum(score, _frontend.match_score(signal, template, self._reach), out=score)
        peaks, passed = [], 0
        for hit in (around + np.flatnonzero(score[around:-around] > self._threshold)).tolist():
            if hit >= passed and score[hit - reach : hit + reach + 1].argmax() == reach:
                peaks.append(_Peak(first + hit, float(score[hit])))
                passed = hit + reach
        return peaks

    def _worth_locating(self, peak: _Peak) -> bool:
        following = self._peaks[0] if self._peaks else peak
        overlaps = following.position - peak.position < min(len(self._whole), self._horizon)
        if overlaps and peak.score < _ECHO * following.score:
            return False
        if peak.score >= _LIKELY:
            self._busy_until = peak.position + self._shape.frame_end - self._reach
        elif peak.position < self._busy_until:
            return False
        inside = takewhile(
            lambda later: later.position < peak.position + self._horizon, self._peaks
        )
        crowded = any(later.score > _RIVAL * peak.score for later in inside)
        return self._admission.admits(peak.position, crowded)

    def _locate(self, peak: _Peak) -> _Hit | None:
        first = peak.position - self._lags
        signal = self._slice(first, peak.position + self._lags + len(self._whole))
        signal = signal - signal.sum() / np.float32(len(signal))
        surface = _frontend.ambiguity(signal[None], self._whole, self._frequencies, self._block)[0]
        power = _frontend.power(surface) / self._droop
        frequency, lag = divmod(int(power.argmax()), power.shape[1])
        by_frequency = power.max(axis=1)
        distant = np.abs(self._frequencies - self._frequencies[frequency]) > self._same_carrier
        if (
            peak.position in self._known
            and by_frequency[distant].max(initial=0) > _RIVAL * by_frequency.max()
        ):
            self._known.remove(peak.position)  # half of it is in a fade, so the offset is in doubt
        chance = np.vdot(signal, signal).real / len(signal) * self._shape.step
        if power[frequency, lag] > _CONFIRMING_SHARE * self._threshold * chance:
            return _Hit(first + lag, float(self._frequencies[frequency]), peak.score)
        return None


def _whole_cells(samples: int) -> int:
    return -(-samples // _CELL) * _CELL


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
    return [
        reference * np.exp(2j * np.pi * f * np.arange(length)).astype(np.complex64) for f in centres
    ], drift
