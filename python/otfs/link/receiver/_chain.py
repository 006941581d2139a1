"""Runs a stream of samples through the receiver's stages."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...phy.detect import MAX_THREADS
from ...phy.estimate.frontend import sanitised
from ...support import checks
from ...support.cores import cores
from ._order import PacketOrder, RawOrder
from .packets import Combiner, PacketReader
from .search import AntennaCleaners, BurstSearch, Candidate, Findings
from .stages import EFFORT, EFFORTS, Budget, BurstReader, Reception

MAX_ANTENNAS = 4
_PIECE = 1 << 16  # about so many samples are searched at once, over all antennas
_USEFUL_THREADS = 4  # more gain nothing, since the search takes a third of the time on one
_QUEUED = 3  # pieces that may wait for each helper thread. The searching thread reads any others


def check_antenna_count(antennas: object) -> int:
    return checks.integer("antennas", antennas, 1, MAX_ANTENNAS)


def _sanitised(samples: np.ndarray) -> np.ndarray:
    return np.array([sanitised(row) for row in samples])  # always a copy, for the search to keep


def usual_threads() -> int:
    return min(cores(), _USEFUL_THREADS)


class Summary(NamedTuple):
    """What is known of a whole stream: the interference in it, and the attempts left out."""

    findings: Findings | None  # on the antenna that heard the last burst best
    attempts_skipped: int  # to keep within real time


_Begun = Callable[[], list[Any]]


class _Job(NamedTuple):
    """The candidates from one piece of the stream."""

    begun: Future[_Begun] | _Begun  # what `_begin` gives for them
    settled: float  # the position before which the search will find no more

    def is_running(self) -> bool:
        return isinstance(self.begun, Future) and not self.begun.done()


class ReceiveChain:
    """Takes complex64 samples in pieces of any length, and gives the bursts in order.

    Args:
        effort: "live" keeps within real time, and "full" tries everything on every burst.
        threads: the caller's thread searches, while the others make first attempts.
        antennas: the rows of every piece. With one, or with no samples, a piece may also be 1-D.

    Attributes:
        summary: of the last stream that was flushed.
    """

    def __init__(
        self, reader: BurstReader[Any], effort: str = EFFORT, threads: int = 1, antennas: int = 1
    ) -> None:
        self.antennas = antennas = check_antenna_count(antennas)
        self._none = np.empty((antennas, 0), np.complex64)
        self._best_antenna = 0
        self.reader, self.profile = reader, reader.profile
        packets = self.profile.framing == "packet"
        self._limited = checks.choice("effort", effort, EFFORTS) == "live" and packets
        self._helpers = checks.integer("threads", threads, 1, MAX_THREADS) - 1
        # Each handing over to a thread costs time.
        self._piece = _PIECE * (2 if self._helpers else 1)
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "otfs_receiver")
        # Raw frames need not be scrambled, and then have spectral lines that are no interference.
        self._cleaner = AntennaCleaners(self.profile, antennas) if reader.decodes_packets else None
        self._search = BurstSearch(self.profile, self._limited, reader.decodes_packets, antennas)
        self._budget = Budget(self.profile, self._limited and reader.decodes_packets, antennas)
        self._combiner = Combiner(reader) if isinstance(reader, PacketReader) else None
        self._new_order = partial(PacketOrder if packets else RawOrder, self.profile)
        self._order = self._new_order()
        self._jobs: deque[_Job] = deque()
        self.summary = Summary(None, 0)

    def reset(self) -> None:
        """Forget the stream so far."""
        for stage in (self._cleaner, self._search, self._budget, self._combiner):
            if stage:
                stage.reset()
        self._order, self._best_antenna = self._new_order(), 0
        self._jobs.clear()

    def push(
        self, samples: np.ndarray, last: bool = False, more_follows: bool = False
    ) -> Iterator[Reception]:
        """Yield every burst that these samples complete.

        Args:
            last: ends the stream, and starts a new one.
            more_follows: leaves the bursts that other threads are still reading for a later call.
        """
        yield from self._feed(self._as_rows(samples), more_follows)
        if last:
            held = self._search.push(self._cleaner(self._none, last=True)) if self._cleaner else []
            self._jobs.append(_Job(self._begin(held + self._search.flush()), math.inf))
        while self._jobs and not more_follows:
            yield from self._finish()
        if last:
            findings = self._cleaner.each[self._best_antenna].findings() if self._cleaner else None
            self.summary = Summary(findings, self._budget.refused + self._search.skipped)
            self.reset()

    def stream(self, pieces: Iterable[np.ndarray]) -> Iterator[Reception]:
        """Yield a whole stream's bursts. An empty piece marks a pause, and flushes those so far."""
        for piece in pieces:
            yield from self.push(piece, more_follows=piece.size > 0)
        yield from self.push(self._none, last=True)

    def _as_rows(self, samples: np.ndarray) -> np.ndarray:
        if samples.ndim == 1 and not len(samples):
            return self._none
        rows = samples[None] if samples.ndim == 1 else samples
        if rows.ndim != 2 or len(rows) != self.antennas:
            wanted = f"of shape ({self.antennas}, n)" if self.antennas > 1 else "a 1-D array"
            fix = ""
            if samples.ndim == 2 and samples.shape[1] == self.antennas > 1:
                fix = ": transpose them"
            elif 1 <= len(rows) <= MAX_ANTENNAS and rows.ndim == 2:
                fix = f": for those, make the receiver with antennas={len(rows)}"
            raise ValueError(f"samples must be {wanted}, not of shape {samples.shape}{fix}")
        return rows if rows.strides[1] == rows.itemsize else np.ascontiguousarray(rows)

    def _feed(self, samples: np.ndarray, more_follows: bool) -> Iterator[Reception]:
        clean, jobs, room = self._cleaner or _sanitised, self._jobs, _QUEUED * self._helpers
        keeps_uncleaned = self._cleaner and self.antennas > 1
        count = samples.shape[1]
        pieces = max(round(count * self.antennas / self._piece), 1)
        size = -(-count // pieces) or 1
        for first in range(0, count, size):
            given = samples[:, first : first + size]
            candidates = self._search.push(clean(given), given.copy() if keeps_uncleaned else None)
            has_other_work = more_follows or first + size < count
            if candidates and has_other_work and sum(job.is_running() for job in jobs) < room:
                jobs.append(_Job(self._pool.submit(self._begin, candidates), self._search.settled))
            else:
                jobs.append(_Job(self._begin(candidates), self._search.settled))
            while jobs and (len(jobs) > 2 * room or not jobs[0].is_running()):
                yield from self._finish()

    def _begin(self, candidates: list[Candidate]) -> _Begun:
        """Make the first attempts. With no budget to charge in order, do the retries here too."""
        begun = self.reader.start(candidates) if candidates else list
        return begun if self._limited else self.reader.retry(begun(), self._budget).copy

    def _finish(self) -> list[Reception]:
        begun, settled = self._jobs.popleft()
        done = begun.result() if isinstance(begun, Future) else begun
        receptions = self._order(self.reader.receptions(self._retried(done())), settled)
        if receptions:
            each_db = receptions[-1].burst.antenna_snr_db
            self._best_antenna = each_db.index(max(each_db))
        return receptions

    def _retried(self, begun: list[Any]) -> list[Any]:
        """Finish what `_begin` gave. Packets go one by one, as combining draws on the budget."""
        budget = self._budget

        def retried(attempts: list[Any]) -> list[Any]:
            return self.reader.retry(attempts, budget) if self._limited else attempts

        if not self._combiner:
            return retried(begun)
        return [self._combiner(retried([each])[0], budget) for each in begun]
