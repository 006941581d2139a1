"""The most recent samples of an endless stream."""

from bisect import bisect_right

import numpy as np

_SHORT = 2048  # pieces are joined up to this length, so that they stay few


class History:
    """Holds recent pieces without copying them, and is sliced by their index in the stream.

    Attributes:
        end: the index of the next sample to come.
    """

    def __init__(self, antennas: int, silence: int) -> None:
        """Start with `silence` zeros before sample 0."""
        self._pieces = [np.zeros((antennas, silence), np.complex64)]
        self._starts, self.end = [-silence], 0

    def extend(self, samples: np.ndarray, keep_from: int) -> None:
        """Take over (antennas, n) samples. Those before index `keep_from` may be discarded."""
        if (unused := bisect_right(self._starts, keep_from) - 1) > 0:
            del self._pieces[:unused], self._starts[:unused]
        if self._pieces[-1].shape[1] + samples.shape[1] < _SHORT:
            self._pieces[-1] = np.concatenate([self._pieces[-1], samples], axis=1)
        else:
            self._pieces.append(samples)
            self._starts.append(self.end)
        self.end += samples.shape[1]

    def __getitem__(self, span: slice) -> np.ndarray:
        """Return the samples, which must not be changed: within one piece they are a view."""
        start, stop, starts = span.start, span.stop, self._starts
        first, last = bisect_right(starts, start) - 1, bisect_right(starts, stop - 1) - 1
        if first == last:
            return self._pieces[first][:, start - starts[first] : stop - starts[first]]
        parts = self._pieces[first : last + 1]
        parts[0], parts[-1] = (
            parts[0][:, start - starts[first] :],
            parts[-1][:, : stop - starts[last]],
        )
        return np.concatenate(parts, axis=1)
