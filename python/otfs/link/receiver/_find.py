"""Finds bursts in an endless stream, in bounded memory."""

import math
from bisect import insort
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..format._burst import BurstShape
from ..format._profile import Profile, obstacle_to_format_2
from ._budget import Admission
from ._find_preamble import CELL, PreambleSearch, ridge_symbols, whole_cells
from ._find_words import WordSearch
from ._records import Candidate

_LIKELY = 20.0  # a score that noise passes at about two lags in a billion
_RIVAL = 0.6  # of a peak's score: one as high inside its burst means that it is likely none
_ECHO = 0.4  # of a peak's score: one below it, just before, only saw that preamble's first edge
_RISE = 1.06  # in power, which a burst 5 dB below the noise makes
_SWEPT_COST = 1.6  # in attempts: one that the pilot words suggest pays for their search too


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
    slide = ridge_symbols(profile) if profile.framing == "raw" else 0
    return profile.samples_per_symbol * (profile.max_delay + 4 + slide)


class BurstSearch:
    """Keeps the stream, and chooses which of the preamble's peaks become candidates.

    Args:
        limited: whether to pass over peaks that crowd each other, when they come too fast to read.
        backed_up: whether to look for pilot words where there is no preamble. Most of what that
            finds is no burst, which only a header can tell.
    """

    def __init__(self, profile: Profile, limited: bool, backed_up: bool = False) -> None:
        self._shape = shape = BurstShape(profile)
        self._preamble = preamble = PreambleSearch(profile)
        self._before = margin(profile)
        self._after = (
            shape.frame_end
            + shape.lead
            + (self._before if profile.framing == "raw" else 2 * shape.step)
        )
        self._context = whole_cells(preamble.around + preamble.lags + self._before)
        self._scan_step = whole_cells(min(4096, shape.length // 4))
        # By a burst's last sample, so much of it has surely been scanned.
        unscanned = self._context + preamble.length + self._scan_step + preamble.lags + CELL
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

    @property
    def settled(self) -> int:
        """No further candidate will start much before this."""
        return min(
            [self._scanned, *(queue[0].position for queue in (self._peaks, self._hits) if queue)]
        )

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
        limit = (end - self._context - self._preamble.length) // CELL * CELL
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
        swept = self._swept - self._words.before if self._words else self._scanned
        keep = min(self.settled, swept) - self._context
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
            elif self._worth_locating(peak := self._peaks.popleft()):
                self._locate(peak)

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
        is_alone = high - low == words.before + words.ahead
        if is_alone and self._levels[-1] <= _RISE * min(self._levels):
            return
        near, alike = self._preamble.reach, self._preamble.same_carrier
        for start, cfo in words(samples, range(low, high)):
            at = first + start
            is_new = all(
                abs(at - hit.position) > near or abs(cfo - hit.cfo) > alike for hit in self._located
            )
            if is_new and self._admission.admits(at, True, _SWEPT_COST):
                insort(self._hits, _Hit(at, cfo, 0))

    def _slice(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[start - self._origin : stop - self._origin]

    def _scan(self, limit: int) -> list[_Peak]:
        preamble = self._preamble
        first, last = (
            self._scanned - preamble.around,
            limit + preamble.around + preamble.start_length,
        )
        return [
            _Peak(first + at, score) for at, score in preamble.scan(self._slice(first, last - 1))
        ]

    def _worth_locating(self, peak: _Peak) -> bool:
        following = self._peaks[0] if self._peaks else peak
        overlaps = following.position - peak.position < min(self._preamble.length, self._horizon)
        if overlaps and peak.score < _ECHO * following.score:
            return False
        if peak.score >= _LIKELY:
            self._busy_until = peak.position + self._shape.frame_end - self._preamble.reach
        elif peak.position < self._busy_until:
            return False
        inside = takewhile(
            lambda later: later.position < peak.position + self._horizon, self._peaks
        )
        crowded = any(later.score > _RIVAL * peak.score for later in inside)
        return self._admission.admits(peak.position, crowded)

    def _locate(self, peak: _Peak) -> None:
        preamble, at = self._preamble, peak.position
        found = preamble.locate(
            self._slice(at - preamble.lags, at + preamble.lags + preamble.length)
        )
        if (not found or found.is_doubtful) and at in self._known:
            self._known.remove(at)
        if found:
            self._located.append(_Hit(at + found.offset, found.cfo, peak.score))
            insort(self._hits, self._located[-1])
