"""Runs a stream of samples through the receiver's stages."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ...phy._detector import MAX_THREADS
from ...phy._frontend import sanitised
from ...support import _checks
from ..format._burst import BurstShape
from ._budget import EFFORTS, Budget
from ._clean import Cleaner, Findings
from ._find import BurstSearch
from ._loop import BurstReader
from ._records import Attempt, Burst, Candidate, Reception

_PIECE = 1 << 16  # samples searched at once, which bounds memory
_OVERLAP = 0.9  # of a burst's length: raw frames that start closer cannot both be real
_NONE = np.empty(0, np.complex64)


class Summary(NamedTuple):
    findings: Findings | None
    attempts_skipped: int  # to keep within real time


class ReceiveChain:
    """Takes complex64 samples in pieces of any length, and gives the bursts in order.

    Args:
        effort: "live" keeps within real time, and "full" tries everything on every burst.

    Attributes:
        summary: of the last stream that was flushed.
    """

    def __init__(self, reader: BurstReader, effort: str = EFFORTS[0]) -> None:
        self.reader, self.profile = reader, reader.profile
        packets = self.profile.framing == "packet"
        self._limited = _checks.choice("effort", effort, EFFORTS) == "live" and packets
        # Raw frames need not be scrambled, and then have lines and peaks of their own.
        self._cleaner = Cleaner(self.profile) if packets and not reader.align_only else None
        self._search = BurstSearch(self.profile, self._limited, not reader.align_only)
        self._budget = Budget(self.profile, self._limited and not reader.align_only)
        self._span = BurstShape(self.profile).frame_end
        self._last: Burst | None = None
        self.summary = Summary(None, 0)

    def reset(self) -> None:
        """Forget the stream so far."""
        for stage in (self._cleaner, self._search, self._budget):
            if stage:
                stage.reset()
        self._last = None

    def push(self, samples: np.ndarray) -> list[Reception]:
        """The bursts that these samples complete."""
        batches = self._candidates(samples)
        return [done for batch in batches for done in self._finish(map(self.reader.begin, batch))]

    def flush(self) -> list[Reception]:
        """End the stream, and return what it still held."""
        held = self._search.push(self._cleaner(_NONE, last=True)) if self._cleaner else []
        last = self._finish(map(self.reader.begin, held + self._search.flush()))
        findings = self._cleaner.findings() if self._cleaner else None
        self.summary = Summary(findings, self._budget.refused + self._search.passed_over)
        self.reset()
        return last

    def stream(self, pieces: Iterable[np.ndarray], threads: int) -> Iterator[Reception]:
        """A whole stream's bursts, begun on `threads` threads while this one searches on.

        An empty piece is a pause, at which every burst so far is handed on.
        """
        threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        running: deque[list[Future]] = deque()

        def read(candidate: Candidate) -> Attempt | Reception | None:
            attempt = self.reader.begin(candidate)
            # A budget must meet the bursts in order. Without one, retries can run here too.
            return (
                self.reader.finish(attempt, self._budget)
                if attempt and not self._limited
                else attempt
            )

        def finished() -> list[Reception]:
            return self._finish(job.result() for job in running.popleft())

        with ExitStack() as stack:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            for piece in pieces:
                for batch in self._candidates(piece):
                    running.append([pool.submit(read, candidate) for candidate in batch])
                    while running and (running[0][-1].done() or len(running) > 2 * threads):
                        yield from finished()
                while running and not len(piece):
                    yield from finished()
            while running:
                yield from finished()
        yield from self.flush()

    def _candidates(self, samples: np.ndarray) -> Iterator[list[Candidate]]:
        clean = self._cleaner or sanitised
        for first in range(0, len(samples), _PIECE):
            if candidates := self._search.push(clean(samples[first : first + _PIECE])):
                yield candidates

    def _finish(self, results: Iterable[Attempt | Reception | None]) -> list[Reception]:
        finish, budget = self.reader.finish, self._budget
        done = (finish(each, budget) if isinstance(each, Attempt) else each for each in results)
        return self._drop_overlaps([reception for reception in done if reception])

    def _drop_overlaps(self, receptions: list[Reception]) -> list[Reception]:
        """Of raw frames that overlap, keep the best, unless one has been handed on already."""
        if self.profile.framing != "raw":
            return [reception for reception in receptions if not self._repeats(reception.burst)]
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

    def _repeats(self, burst: Burst) -> bool:
        """Preamble and pilot words can both lead to one packet."""
        last = self._last
        if (
            last
            and abs(burst.position - last.position) < self._span // 8
            and burst.payload in (None, last.payload)
        ):
            return True
        self._last = last if burst.payload is None else burst
        return False
