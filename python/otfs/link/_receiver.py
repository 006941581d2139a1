"""Samples to bursts."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from ..phy import _checks
from ..phy._detector import MAX_THREADS
from ..phy._documents import PathLike
from ._burst import BurstShape
from ._decoder import Burst, FrameDecoder
from ._packet_decoder import PacketDecoder
from ._profile import Profile
from ._raw_decoder import RawDecoder
from ._search import Candidate, PreambleSearch

DETECTOR = "cascade"
_PIECE = 1 << 18  # samples searched at once, which bounds memory
_CLEAR_PREAMBLE = 30.0  # a score that noise never reaches


class Receiver:
    """Finds and decodes bursts in a stream at the profile's sample rate.

    It needs no gain, timing or carrier setting, and its memory does not grow with the stream.

    Args:
        profile: as the transmitter's. QAM order and code are read from each header.
        detector: any kind of phy.Detector that takes the profile's grid. With packets, cascade
            goes beyond its BPICNet stage only where a CRC fails.
    """

    def __init__(self, profile: Profile | PathLike = "default", detector: str = DETECTOR) -> None:
        self.profile = Profile.load(profile)
        raw = self.profile.framing == "raw"
        self._decoder: FrameDecoder = (RawDecoder if raw else PacketDecoder)(self.profile, detector)
        self._span = BurstShape(self.profile).frame_end
        self._restart()

    def _restart(self) -> None:
        self._search = PreambleSearch(self.profile)
        self._last: Burst | None = None

    def __call__(self, samples: ArrayLike) -> list[Burst]:
        """The bursts that these samples complete, good or bad, in order."""
        return [
            burst
            for batch in self._candidates([samples])
            for burst in self._sift(self._decoder(batch))
        ]

    def flush(self) -> list[Burst]:
        """End the stream, and return what it still held. The next call starts a new one."""
        candidates = self._search.flush()
        bursts = self._sift(self._decoder(candidates)) if candidates else []
        self._restart()
        return bursts

    def _stream(self, chunks: Iterable[ArrayLike], threads: int) -> Iterator[Burst]:
        """A whole stream's bursts, decoded on `threads` threads while this one searches on."""
        with ThreadPoolExecutor(_checks.integer("threads", threads, 1, MAX_THREADS)) as pool:
            running: deque[Future[list[Burst]]] = deque()
            for chunk in chunks:
                running.extend(
                    pool.submit(self._decoder, batch) for batch in self._candidates([chunk])
                )
                while running and (running[0].done() or len(running) > 2 * threads):
                    yield from self._sift(running.popleft().result())
            for batch in running:
                yield from self._sift(batch.result())
        yield from self.flush()

    def _candidates(self, chunks: Iterable[ArrayLike]) -> Iterator[list[Candidate]]:
        for chunk in chunks:
            samples = _checks.packed(_checks.numeric("samples", chunk), np.complex64)
            if samples.ndim != 1:
                raise ValueError(f"samples must be a 1-D array, not of shape {samples.shape}")
            for first in range(0, len(samples), _PIECE):
                if candidates := self._search.push(samples[first : first + _PIECE]):
                    yield candidates

    def _sift(self, bursts: list[Burst]) -> list[Burst]:
        """Drops false alarms: packets that nothing vouches for, and raw frames that overlap."""
        kept = []
        for i, burst in enumerate(bursts):
            if self.profile.framing == "raw":
                rivals = [other for other in (self._last, *bursts[i + 1 :]) if other]
                real = not any(
                    abs(other.position - burst.position) < 0.9 * self._span
                    and (other is self._last or other.snr_db > burst.snr_db)
                    for other in rivals
                )
            else:
                real = bool(burst._version) or burst._score > _CLEAR_PREAMBLE
            if real:
                kept.append(burst)
                self._last = burst
        return kept
