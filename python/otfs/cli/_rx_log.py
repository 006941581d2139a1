"""What a reception has seen, in bounded memory."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np

from .. import link

_MOST_POINTS = 4096


class Log:
    def __init__(self) -> None:
        self.samples = self.good = self.bad = self.headers = 0
        self.versions: Counter[int] = Counter()
        self.recent: deque[link.Burst] = deque(maxlen=8)
        self.trace: list[tuple[int, float, bool]] = []  # position, SNR and success, thinned out
        self._stride = 1
        self._sums = {True: np.zeros(2), False: np.zeros(2)}
        # Of a sparse sample of real and imaginary parts.
        self.parts = self.broken = self.zeros = self.at_peak = 0
        self._peak = 0.0

    def watch(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for chunk in chunks:
            self.samples += len(chunk)
            sizes = np.abs(chunk.view(np.float32)[::61])
            finite = sizes[np.isfinite(sizes)]
            peak = float(finite.max(initial=0))
            if peak > 1.01 * self._peak:
                self._peak, self.at_peak = peak, 0
            self.parts += len(sizes)
            self.broken += len(sizes) - len(finite)
            self.zeros += int((finite == 0).sum())
            self.at_peak += int((finite > 0.99 * self._peak).sum())
            yield chunk

    def add(self, burst: link.Burst) -> None:
        ok = burst.payload is not None
        if (self.good + self.bad) % self._stride == 0:
            self.trace.append((burst.position, burst.snr_db, ok))
            if len(self.trace) > _MOST_POINTS:
                self.trace, self._stride = self.trace[::2], 2 * self._stride
        if ok or not self.good:
            self.recent.append(burst)
        self.good, self.bad = self.good + ok, self.bad + (not ok)
        self.headers += burst.sequence is not None
        self.versions[burst._version] += 1
        self._sums[ok] += burst.cfo_hz, 10 ** (burst.snr_db / 10)

    def means(self) -> tuple[float | None, float | None]:
        """Carrier offset in Hz and SNR in dB: of the good bursts, or else of the bad ones."""
        if not self.good + self.bad:
            return None, None
        cfo, snr = self._sums[self.good > 0] / (self.good or self.bad)
        return float(cfo), float(10 * np.log10(snr))
