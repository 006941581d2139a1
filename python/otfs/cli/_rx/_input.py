"""Reads otfs_rx.py's capture, and tunes it to baseband at the profile's sample rate."""

import argparse
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ...captures import Recording
from ...captures.files import PIECE
from ...captures.recordings import tune_down
from ...link.receiver import MAX_ANTENNAS
from ...phy.estimate.frontend import power, sanitised
from ..common.app import STOP_SIGNALS
from ._tuning import Tuning

_EXCERPT_SAMPLES = 1 << 17  # the length of the excerpt kept for diagnosis, at the profile's rate
_MAX_EXCERPT_SAMPLES = 1 << 22  # the limit on that length, at the capture's rate
_STRIDE = 61  # levels are measured on one value in this many
_PREVIEW_S = 60  # longer than the three bursts that identify the slowest profile


class Levels:
    """Counts non-finite, zero and clipped values in a subsample of a capture's I and Q values."""

    def __init__(self) -> None:
        self.values = self.non_finite = self.zeros = self.at_peak = 0
        self._peak = 0.0

    def add(self, values: np.ndarray) -> None:
        sizes = np.abs(values[::_STRIDE])
        finite = sizes[np.isfinite(sizes)]
        peak = float(finite.max(initial=0))
        if peak > 1.01 * self._peak:
            self._peak, self.at_peak = peak, 0
        self.values += len(sizes)
        self.non_finite += len(sizes) - len(finite)
        self.zeros += int((finite == 0).sum())
        self.at_peak += int((finite > 0.99 * self._peak).sum())


class Antenna:
    """One antenna's levels, and the loudest excerpt of its samples.

    Attributes:
        number: as --antenna counts it.
    """

    def __init__(self, number: int, excerpt_size: float, real: bool) -> None:
        self.number, self.levels = number, Levels()
        self._excerpt_size, self._real = excerpt_size, real
        self._loudest: list[np.ndarray] = []
        self._gathered: list[np.ndarray] = []
        self._gathered_size, self._max_energy = 0, -1.0

    def add(self, piece: np.ndarray) -> None:
        self._gather(piece)
        self.levels.add(piece.real if self._real else piece.view(np.float32))

    def _gather(self, piece: np.ndarray, last: bool = False) -> None:
        """Collect pieces into excerpts, and keep the one with the most energy."""
        if len(piece):
            self._gathered.append(piece)
        self._gathered_size += len(piece)
        if self._gathered_size >= self._excerpt_size or (last and self._gathered):
            sparse = sanitised(np.concatenate([part[::_STRIDE] for part in self._gathered]))
            if (energy := float(power(sparse).sum(dtype=float))) > self._max_energy:
                self._loudest, self._max_energy = self._gathered, energy
            self._gathered, self._gathered_size = [], 0

    def excerpt(self) -> np.ndarray:
        """Return the loudest stretch of its samples, untuned, for trying other settings on."""
        nothing = np.empty(0, np.complex64)
        self._gather(nothing, last=True)
        return np.concatenate([nothing, *self._loudest])


class Input:
    """One pass over a recording, which also measures each antenna's samples.

    Attributes:
        antennas: those that are decoded, in the order of the recording's channels.
        rate, shift, offset: those of the tuning.
        is_live: whether it comes through a pipe, and so cannot be read again.
        samples: how many samples of each antenna have been read.
        watcher: it is given each untuned piece, and None at the end.
        interrupted: whether Ctrl-C or another stop signal has ended a live stream.
    """

    def __init__(self, recording: Recording, tuning: Tuning, args: argparse.Namespace) -> None:
        self.recording, self.swap_iq = recording, args.swap_iq
        if recording.channels > MAX_ANTENNAS:
            raise ValueError(
                f"{recording.name} gives {recording.channels} antennas, and the receiver takes up "
                f"to {MAX_ANTENNAS}: choose some, as with --antenna 0,1"
            )
        self.samples, self.interrupted = 0, False
        self._numbers = sorted(set(args.antenna)) or range(recording.channels)
        self.retune(tuning)
        self.is_live = recording.length is None
        self._waiting = False  # whether a read is in progress, which a stop signal must abort
        self._unread = recording.pieces()
        self._previewed: deque[np.ndarray] = deque()
        self.watcher: Callable[[np.ndarray | None], None] = lambda _: None
        self._forgotten = 0  # samples of a live stream that were previewed, and not kept

    def retune(self, tuning: Tuning) -> None:
        """Choose another tuning, before anything is read."""
        self.tuning, self._profile = tuning, tuning.profile
        self.rate, self.shift, self.offset = tuning.rate, tuning.shift, tuning.offset
        ratio = max(self.rate / self._profile.sample_rate, 1)
        size = min(_EXCERPT_SAMPLES * ratio, _MAX_EXCERPT_SAMPLES)
        self.antennas = [Antenna(number, size, self.recording.real) for number in self._numbers]

    def preview(self) -> Iterator[np.ndarray]:
        """Yield the untuned samples, and leave them to be read again. A pipe's last minute is."""
        if not self.is_live:
            yield from self.recording.pieces()
            return
        held = 0
        while (piece := self._next()) is not None:
            self._previewed.append(piece)
            held += piece.shape[-1]
            while held - self._previewed[0].shape[-1] > _PREVIEW_S * self.rate:
                count = self._previewed.popleft().shape[-1]
                held, self._forgotten = held - count, self._forgotten + count
            yield piece

    @property
    def tuned_samples(self) -> float:
        """The number of samples read so far, converted to the profile's rate."""
        return self.samples * self._profile.sample_rate / self.rate

    def tuned(self) -> Iterator[np.ndarray]:
        """Yield the samples for the receiver: (n,) of one antenna, or (antennas, n)."""
        rates = self.rate, self._profile.sample_rate
        pieces = self._measured_pieces()
        return tune_down(pieces, *rates, self.shift, self.swap_iq, len(self.antennas))

    def tune(
        self, pieces: Iterable[np.ndarray], shift: float, swap_iq: bool
    ) -> Iterator[np.ndarray]:
        """Tune one antenna's samples with other settings."""
        return tune_down(pieces, self.rate, self._profile.sample_rate, shift, swap_iq)

    def _measured_pieces(self) -> Iterator[np.ndarray]:
        rows = (len(self.antennas),) * (len(self.antennas) > 1)
        while count := min(self._forgotten - self.samples, PIECE):  # silence keeps the positions
            self.samples += count
            yield np.zeros((*rows, count), np.complex64)
        while (piece := self._previewed.popleft() if self._previewed else self._next()) is not None:
            for antenna, row in zip(self.antennas, np.atleast_2d(piece), strict=True):
                antenna.add(row)
            self.samples += piece.shape[-1]
            self.watcher(piece)
            yield piece
        self.watcher(None)

    def _next(self) -> np.ndarray | None:
        try:
            self._waiting = True
            return None if self.interrupted else next(self._unread, None)
        except _StreamEndedError:
            return None
        finally:
            self._waiting = False

    @contextmanager
    def ended_by_signal(self) -> Iterator[None]:
        """Make the first Ctrl-C, SIGTERM or SIGHUP end a live stream, so that it is all decoded."""

        def end(number: int, _: object) -> None:
            if self.interrupted and number != signal.SIGHUP:  # a hang-up often comes twice
                raise KeyboardInterrupt
            self.interrupted = True
            if self._waiting:
                raise _StreamEndedError

        numbers = STOP_SIGNALS if self.is_live else ()
        handled = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
        before = {number: signal.signal(number, end) for number in handled}
        try:
            yield
        finally:
            for number, handler in before.items():
                ignore_repeat = self.interrupted and number == signal.SIGHUP
                signal.signal(number, signal.SIG_IGN if ignore_repeat else handler)


class _StreamEndedError(BaseException):
    """Breaks off a read that is waiting for samples."""
