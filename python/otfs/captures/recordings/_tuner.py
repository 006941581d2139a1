"""Shifts and resamples a stream, between a recording's tuning and the profile's baseband."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...phy.estimate.frontend import mix_and_filter, sanitised
from ...support import checks
from ..files import PIECE

MAX_OVERSAMPLING = 1000
# The zeros, at the profile's rate, that push a burst through a receiver's resampler.
FLUSHING_SAMPLES = 2048


class Mixer:
    """Shifts a stream down by a frequency in cycles a sample."""

    def __init__(self, frequency: float) -> None:
        self._frequency, self._turns = frequency, 0.0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if not (self._frequency and samples.size):
            return samples
        mixed = mix_and_filter(np.atleast_2d(samples), self._frequency).reshape(samples.shape)
        mixed *= np.complex64(np.exp(-2j * np.pi * self._turns))
        self._turns = (self._turns + self._frequency * samples.shape[-1]) % 1
        return mixed


class Resampler:
    """Changes a stream's sample rate with no time shift. The last samples wait for `flush`.

    Its samples are (n,) for one channel, and (channels, n) for several.
    """

    def __init__(self, rate: float, new_rate: float, channels: int = 1) -> None:
        self._stream, self._channels = None, channels
        if rate != new_rate:
            soxr = checks.need("soxr", "resampling")
            self._stream = soxr.ResampleStream(rate, new_rate, 2 * channels, "float32")

    def __call__(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        interleaved = sanitised(samples.T.ravel())  # the filter would spread a NaN
        parts = interleaved.view(np.float32).reshape(-1, 2 * self._channels)
        resampled = np.ascontiguousarray(self._stream.resample_chunk(parts, last=last))
        rows = resampled.reshape(-1).view(np.complex64).reshape(-1, self._channels).T
        return np.ascontiguousarray(rows if self._channels > 1 else rows[0])

    def flush(self) -> np.ndarray:
        """End the stream, and return the samples that the filter still holds."""
        shape = (self._channels, 0) if self._channels > 1 else (0,)
        return self(np.empty(shape, np.complex64), last=True)


class DownTuner:
    """Shifts a signal from `shift_hz` to 0 Hz, and resamples it from `rate` to `own_rate`."""

    def __init__(self, rate: float, own_rate: float, shift_hz: float, channels: int = 1) -> None:
        self._mix, self._resample = Mixer(shift_hz / rate), Resampler(rate, own_rate, channels)
        self.flush = self._resample.flush

    def __call__(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        return self._resample(self._mix(samples), last)


def check_rate(rate: float, least: float, own_rate: float) -> None:
    """Refuse a sample rate below `least`, or too far above the profile's `own_rate`."""
    if not least <= rate <= MAX_OVERSAMPLING * own_rate:
        raise ValueError(
            f"a sample rate of {rate:.10g} cannot hold this profile's signal: it must be from "
            f"{least:.10g} to {MAX_OVERSAMPLING * own_rate:.10g} samples a second"
        )


def tune_down(
    pieces: Iterable[np.ndarray],
    rate: float,
    own_rate: float,
    shift_hz: float,
    swap_iq: bool,
    channels: int = 1,
) -> Iterator[np.ndarray]:
    """Shift a signal from `shift_hz` to 0 Hz, and resample it from `rate` to `own_rate`.

    I and Q are swapped first, if asked. An empty piece marks a pause, and is passed on; no others
    are produced before the stream ends. Several channels are (channels, n), and stay in step.
    """
    tune = DownTuner(rate, own_rate, shift_hz, channels)
    for piece in pieces:
        if not piece.size:
            yield piece
        # Conjugating is the same as swapping I and Q, but for a quarter turn.
        elif (tuned := tune(piece.conj() if swap_iq else piece)).size:
            yield tuned
    yield tune.flush()


def tune_up(
    pieces: Iterable[np.ndarray], own_rate: float, rate: float, shift_hz: float
) -> Iterator[np.ndarray]:
    """Resample a signal from `own_rate` to `rate`, and shift it from 0 Hz to `shift_hz`.

    An empty piece marks a pause, and flushes the resampler.
    """
    mix, resample = Mixer(-shift_hz / rate), Resampler(own_rate, rate)
    step = max(int(PIECE * own_rate / rate), 1)
    for piece in pieces:
        for first in range(0, len(piece), step):
            yield mix(resample(piece[first : first + step]))
        if not len(piece):
            yield mix(resample.flush())
            resample = Resampler(own_rate, rate)
    yield mix(resample.flush())
