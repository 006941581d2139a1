"""Finds bursts in an endless stream, in bounded memory."""

import math
from bisect import insort
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....phy.estimate.frontend import sanitised
from ...format import BurstShape, Profile, is_for_reverberation, obstacle_to_format_2
from ._candidate import Admission, Candidate
from ._find_preamble import Peak, PreambleSearch, ridge_symbols
from ._find_words import WordSearch
from ._history import History

_SURE_SCORE = 20.0  # a preamble score that noise exceeds at about two lags in a billion
# A peak is probably a false alarm if a later one inside its burst exceeds this fraction of its
# score.
_CROWDING_RATIO = 0.6
# A peak below this fraction of the next, overlapping one matched only the edge of that preamble.
_PRECURSOR_RATIO = 0.4
_PEAKS_IN_A_ROOM = 5  # for each burst, whose other parts can pass for a cluster of echoes
_MIN_POWER_RISE = 1.06  # the rise in a block's power that a burst 5 dB below the noise causes
_WORD_HIT_COST = 1.6  # attempts charged for a candidate from the pilot words, with their search
_COMPARED_STEP = 61  # samples between those that show whether cleaning has changed a burst


class _Hit(NamedTuple):
    """A candidate whose samples have not all arrived yet.

    Attributes:
        due: the stream length at which it is returned. No hit that is found later can be due
            earlier, so the order does not depend on how the stream is split into pieces.
    """

    due: int
    position: int
    cfo: float
    score: float


def margin(profile: Profile) -> int:
    """Return how many samples a candidate includes before its start, for timing corrections."""
    slide = ridge_symbols(profile) if profile.framing == "raw" else 0
    return profile.samples_per_symbol * (profile.max_delay + 4 + slide)


class BurstSearch:
    """Buffers the stream, and chooses which correlation peaks become burst candidates.

    Args:
        limited: whether to skip peaks, crowded ones first, when they come too fast to decode.
        search_pilots: whether to search for pilot words where no preamble was found. Most of what
            that finds is false alarms, which only a header can reject.
    """

    def __init__(
        self, profile: Profile, limited: bool, search_pilots: bool = False, antennas: int = 1
    ) -> None:
        self._antennas, self._finds_clusters = antennas, is_for_reverberation(profile)
        self._shape = shape = BurstShape(profile)
        self._preamble = preamble = PreambleSearch(profile)
        self._before = margin(profile)
        tail = self._before if profile.framing == "raw" else 2 * shape.step
        self._after = shape.frame_end + shape.lead + tail
        # The samples that must be buffered before and after a peak, to locate its preamble.
        self._context = preamble.lags + self._before
        self._needed = preamble.lags + preamble.length
        # The scan trails the stream by at most `_unscanned` samples. So when a burst's last sample
        # arrives, the peaks up to `_horizon` samples after its start are known.
        self._unscanned = max(preamble.delay, self._needed)
        self._horizon = max(self._after - self._unscanned - preamble.lags, 0)
        self._words = None
        if search_pilots and not obstacle_to_format_2(profile):
            words = WordSearch(profile, self._horizon)
            self._words = words if words.block else None
        peaks = _PEAKS_IN_A_ROOM if self._finds_clusters else 1
        self._admission = Admission(shape.length // peaks if limited else 0)
        self.reset()

    @property
    def skipped(self) -> int:
        """The number of candidates in this stream that were skipped to keep up."""
        return self._admission.refused

    @property
    def settled(self) -> int:
        """A stream position before which no further candidate will start, give or take a little."""
        waiting = [hit.position for hit in self._hits]
        waiting += [self._next_block] if self._words else []
        return min([self._scanned, *waiting, *(peak.position for peak in islice(self._peaks, 1))])

    def reset(self) -> None:
        """Start a new stream."""
        self._next_block = -(self._words.block // 2) if self._words else 0
        self._scanned = -self._context - self._preamble.delay
        # The stream is preceded by silence, so that a burst can start on its first sample.
        silence = self._context - self._scanned - self._next_block
        silence += self._words.before if self._words else 0
        self._history = History(self._antennas, silence)
        self._uncleaned = History(self._antennas, silence)
        self._preamble.start(-self._context, self._antennas)
        self._preamble.scan(self._history[-self._context : 0])
        self._peaks: deque[Peak] = deque()
        self._hits: deque[_Hit] = deque()
        self._busy_until = -silence  # the end of the last burst with a sure score
        self._known: deque[int] = deque()  # burst starts, around which the word search is skipped
        self._located: deque[_Hit] = deque(maxlen=8)
        # The energies of each antenna's last blocks, or 0 near a known burst.
        self._levels = [deque([0.0], maxlen=8) for _ in range(self._antennas)]
        self._admission.reset()

    def push(self, samples: np.ndarray, uncleaned: np.ndarray | None = None) -> list[Candidate]:
        """Add finite (antennas, n) samples, and return the candidates that they complete.

        `uncleaned` continues the stream as it was before the cleaners, and may run ahead. Both
        arrays are kept, so the caller must not change them.
        """
        history = self._history
        words_from = self._next_block - self._words.before if self._words else self._scanned
        keep_from = min(self.settled, words_from) - self._context
        history.extend(samples, keep_from)
        if uncleaned is not None:
            self._uncleaned.extend(uncleaned, keep_from)
        peaks, scanned = self._preamble.scan(samples)
        self._scanned = max(min(scanned, history.end - self._needed), self._scanned)
        self._peaks += peaks
        self._known += (
            peak.position for peak in peaks if self._words and peak.score >= _SURE_SCORE
        )
        self._process_due()
        due = []
        while self._hits and self._hits[0].due <= history.end:
            due.append(self._hits.popleft())
        # A view keeps its whole piece in memory, which is wasteful unless bursts fill the piece.
        is_sparse = 2 * len(due) * self._after < samples.shape[1]
        candidates = []
        for hit in due:
            span = slice(hit.position - self._before, hit.position + self._after)
            held = history[span].copy() if is_sparse or self._antennas > 1 else history[span]
            before = self._uncleaned_if_other(span, held) if self._uncleaned.end else None
            candidates.append(Candidate(hit.position, hit.cfo, hit.score, held, before))
        return candidates

    def _uncleaned_if_other(self, span: slice, cleaned: np.ndarray) -> np.ndarray | None:
        before = self._uncleaned[span]
        if (before[:, ::_COMPARED_STEP] == cleaned[:, ::_COMPARED_STEP]).all():
            return None
        return sanitised(before.copy())

    def flush(self) -> list[Candidate]:
        """End the stream with silence, and return the last candidates. `reset` must follow."""
        count = 3 * (self._shape.length + self._context) + self._preamble.delay
        silence = np.zeros((self._antennas, count), np.complex64)
        return self.push(silence, silence if self._uncleaned.end else None)

    def _process_due(self) -> None:
        """Locate peaks and search blocks for pilot words, in stream order whatever the pieces."""
        words = self._words
        apart = self._shape.length - self._shape.frame_start  # the least spacing of two bursts
        while True:
            peak_due = self._peaks[0].position + self._horizon if self._peaks else math.inf
            block_due = (
                self._next_block + max(words.ahead + apart, words.after - self._needed)
                if words
                else math.inf
            )
            if min(peak_due, block_due) > self._scanned:
                return
            if words and block_due < peak_due:
                self._search_block(words, apart, int(block_due))
            elif self._worth_locating(peak := self._peaks.popleft()):
                self._locate(peak)

    def _add_hit(self, position: int, cfo: float, score: float, scanned: int) -> _Hit:
        """Queue a candidate. `scanned` is the position that the scan had to reach to find it."""
        hit = _Hit(max(position + self._after, scanned + self._unscanned), position, cfo, score)
        insort(self._hits, hit)
        return hit

    def _search_block(self, words: WordSearch, apart: int, scanned: int) -> None:
        """Search the next block of start positions for pilot words, away from known bursts."""
        first = self._next_block
        self._next_block += words.block
        while self._known and self._known[0] + apart < first - words.before:
            self._known.popleft()
        # The starts, relative to `first`, at which a burst would not overlap a known one.
        low, high = -words.before, words.ahead
        for known in self._known:
            if known - first - apart >= high:
                break
            if known - first - apart > max(low, 0):
                high = known - first - apart
            else:
                low = known - first + apart
        if max(low, 0) >= min(high, words.block):
            for levels in self._levels:
                levels.append(0)
            return
        samples = self._history[first - words.before : first + words.after]
        is_alone = high - low == words.before + words.ahead
        for r, levels in enumerate(self._levels):
            levels.append(float(np.vdot(samples[r], samples[r]).real) if is_alone else 0)
        # Steady power with no burst nearby is only noise, so the search is skipped.
        if is_alone and all(each[-1] <= _MIN_POWER_RISE * min(each) for each in self._levels):
            return
        near, alike = self._preamble.reach, self._preamble.cfo_tolerance
        for start, cfo in words(samples, range(low, high)):
            at = first + start
            is_new = all(
                abs(at - hit.position) > near or abs(cfo - hit.cfo) > alike for hit in self._located
            )
            if is_new and self._admission.admits(at, True, _WORD_HIT_COST):
                self._add_hit(at, cfo, 0, scanned)

    def _worth_locating(self, peak: Peak) -> bool:
        """Return whether a peak may be a burst's start, and the limit on attempts admits it."""
        following = self._peaks[0] if self._peaks else peak
        overlaps = following.position - peak.position < min(self._preamble.length, self._horizon)
        if overlaps and peak.score < _PRECURSOR_RATIO * following.score:
            return False
        if peak.score >= _SURE_SCORE:
            self._busy_until = peak.position + self._shape.frame_end - self._preamble.reach
        elif peak.position < self._busy_until:
            return False
        highest = 0.0  # of the peaks inside this one's burst
        for later in self._peaks:
            if later.position >= peak.position + self._horizon:
                break
            highest = max(highest, later.score)
        if self._finds_clusters and peak.score < min(_SURE_SCORE, _PRECURSOR_RATIO * highest):
            return False
        return self._admission.admits(peak.position, highest > _CROWDING_RATIO * peak.score)

    def _locate(self, peak: Peak) -> None:
        """Refine a peak in time and CFO, and queue it if the whole preamble confirms it."""
        preamble, at = self._preamble, peak.position
        found = preamble.locate(self._history[at - preamble.lags : at + self._needed])
        if (not found or found.is_doubtful) and at in self._known:
            self._known.remove(at)
        if found:
            hit = self._add_hit(at + found.offset, found.cfo, peak.score, at + self._horizon)
            self._located.append(hit)
