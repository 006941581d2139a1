"""Runs a stream of samples through the receiver's stages."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from ...phy._detector import MAX_THREADS
from ...support import _checks
from ..format._burst import BurstShape
from ._find import PreambleSearch
from ._loop import BurstReader
from ._records import Burst, Candidate, Reception

_PIECE = 1 << 16  # samples searched at once, which bounds memory
_OVERLAP = 0.9  # of a burst's length: raw frames that start closer cannot both be real


class ReceiveChain:
    """Takes complex64 samples in pieces of any length, and gives the bursts in order."""

    def __init__(self, reader: BurstReader) -> None:
        self.reader, self.profile = reader, reader.profile
        self._search = PreambleSearch(self.profile)
        self._span = BurstShape(self.profile).frame_end
        self._last: Burst | None = None

    def reset(self) -> None:
        """Forget the stream so far."""
        self._search.reset()
        self._last = None

    def push(self, samples: np.ndarray) -> list[Reception]:
        """The bursts that these samples complete."""
        batches = map(self._read, self._candidates(samples))
        return [kept for batch in batches for kept in self._drop_overlaps(batch)]

    def flush(self) -> list[Reception]:
        """End the stream, and return what it still held."""
        last = self._drop_overlaps(self._read(self._search.flush()))
        self.reset()
        return last

    def stream(self, pieces: Iterable[np.ndarray], threads: int) -> Iterator[Reception]:
        """A whole stream's bursts, read on `threads` threads while this one searches on.

        An empty piece is a pause, at which every burst so far is handed on.
        """
        threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        running: deque[list[Future[Reception | None]]] = deque()

        def finished() -> list[Reception]:
            return self._drop_overlaps([r for job in running.popleft() if (r := job.result())])

        with ExitStack() as stack:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            for piece in pieces:
                for batch in self._candidates(piece):
                    running.append([pool.submit(self.reader, candidate) for candidate in batch])
                    while running and (running[0][-1].done() or len(running) > 2 * threads):
                        yield from finished()
                while running and not len(piece):
                    yield from finished()
            while running:
                yield from finished()
        yield from self.flush()

    def _candidates(self, samples: np.ndarray) -> Iterator[list[Candidate]]:
        for first in range(0, len(samples), _PIECE):
            if candidates := self._search.push(samples[first : first + _PIECE]):
                yield candidates

    def _read(self, candidates: list[Candidate]) -> list[Reception]:
        return [reception for reception in map(self.reader, candidates) if reception]

    def _drop_overlaps(self, receptions: list[Reception]) -> list[Reception]:
        """Of raw frames that overlap, keep the best, unless one has been handed on already."""
        if self.profile.framing != "raw":
            return receptions
        kept = []
        for i, reception in enumerate(receptions):
            burst = reception.burst
            rivals = [
                later.burst for later in receptions[i + 1 :] if later.burst.snr_db > burst.snr_db
            ]
            rivals += [self._last] if self._last else []
            if all(abs(r.position - burst.position) >= _OVERLAP * self._span for r in rivals):
                kept.append(reception)
                self._last = burst
        return kept
