"""Runs a stream of samples through the receiver's stages."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...phy._detector import MAX_THREADS
from ...phy._frontend import sanitised
from ...support import _checks
from ._budget import EFFORTS, Budget
from ._clean import Cleaner, Findings
from ._find import BurstSearch
from ._loop import BurstReader
from ._order import PacketOrder, RawOrder
from ._records import Candidate, Reception

_PIECE = 1 << 16  # samples searched at once, which bounds memory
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
        self._new_order = partial(PacketOrder if packets else RawOrder, self.profile)
        self._order = self._new_order()
        self.summary = Summary(None, 0)

    def reset(self) -> None:
        """Forget the stream so far."""
        for stage in (self._cleaner, self._search, self._budget):
            if stage:
                stage.reset()
        self._order = self._new_order()

    def push(self, samples: np.ndarray) -> list[Reception]:
        """The bursts that these samples complete."""
        return [
            reception
            for batches, settled in self._candidates(samples)
            for reception in self._finish(map(self._begin, batches), settled)
        ]

    def flush(self) -> list[Reception]:
        """End the stream, and return what it still held."""
        held = self._search.push(self._cleaner(_NONE, last=True)) if self._cleaner else []
        last = self._finish(map(self._begin, self._batches(held + self._search.flush())), math.inf)
        findings = self._cleaner.findings() if self._cleaner else None
        self.summary = Summary(findings, self._budget.refused + self._search.passed_over)
        self.reset()
        return last

    def stream(self, pieces: Iterable[np.ndarray], threads: int) -> Iterator[Reception]:
        """A whole stream's bursts, begun on `threads` threads while this one searches on.

        An empty piece is a pause, at which every burst so far is handed on.
        """
        threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        running: deque[tuple[list[Future], float]] = deque()

        def finished() -> list[Reception]:
            jobs, settled = running.popleft()
            return self._finish((job.result() for job in jobs), settled)

        def is_due() -> bool:
            return len(running) > 2 * threads or all(job.done() for job in running[0][0])

        with ExitStack() as stack:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            for piece in pieces:
                for batches, settled in self._candidates(piece):
                    running.append(
                        ([pool.submit(self._begin, batch) for batch in batches], settled)
                    )
                    while running and is_due():
                        yield from finished()
                while running and not len(piece):
                    yield from finished()
            while running:
                yield from finished()
        yield from self.flush()

    def _batches(self, candidates: list[Candidate]) -> list[list[Candidate]]:
        size = self.reader.batch
        return [candidates[first : first + size] for first in range(0, len(candidates), size)]

    def _candidates(self, samples: np.ndarray) -> Iterator[tuple[list[list[Candidate]], int]]:
        """In batches, with how far the search is settled."""
        clean = self._cleaner or sanitised
        for first in range(0, len(samples), _PIECE):
            candidates = self._search.push(clean(samples[first : first + _PIECE]))
            yield self._batches(candidates), self._search.settled

    def _begin(self, batch: list[Candidate]) -> list[Any]:
        """Attempts. Without a budget, which must meet the bursts in order, receptions already."""
        attempts = self.reader.begin(batch)
        return attempts if self._limited else self.reader.finish(attempts, self._budget)

    def _finish(self, begun: Iterable[list[Any]], settled: float) -> list[Reception]:
        if self._limited:
            begun = (self.reader.finish(attempts, self._budget) for attempts in begun)
        return self._order([reception for batch in begun for reception in batch], settled)
