"""Runs the dense baselines behind the same call as the native detectors."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..bindings import kernels
from . import _baselines
from ._detection import Pilots
from ._frame import Frame
from ._paths import Paths
from ._qam import axis_levels, bits_per_symbol, qam_map, qam_slice

ALGORITHMS = {
    "mp": _baselines.message_passing,
    "uamp": _baselines.uamp,
    "ep": _baselines.expectation_propagation,
}
MAX_SYMBOLS = 1024
_BATCH_ENTRIES = 1 << 17  # of H, for the frames that are worked on together


def effective_matrix(frame: Frame, paths: Paths) -> np.ndarray:
    """(frames, N, N): the matrix H from sent to demodulated symbols."""
    size, frames = frame.symbols, np.arange(len(paths))[:, None]
    time = np.arange(size)
    matrix = np.zeros((len(paths), size, size), complex)
    for gain, delay, doppler in zip(paths.gain.T, paths.delay.T, paths.doppler.T, strict=True):
        sent = time - delay[:, None]
        turns = doppler[:, None].astype(float) * sent / size
        matrix[frames, time, sent % size] += gain[:, None] * np.exp(2j * np.pi * turns)
    slots = matrix.reshape(
        -1, frame.doppler_bins, frame.delay_bins, frame.doppler_bins, frame.delay_bins
    )
    return np.fft.ifft(np.fft.fft(slots, axis=1), axis=3).reshape(matrix.shape)


def log_ratios(seen: np.ndarray, variance: np.ndarray, qam: int) -> np.ndarray:
    """Exact LLRs (..., bits per axis) of real or imaginary parts seen through Gaussian noise."""
    levels = axis_levels(qam)
    labels = qam_slice(levels[:, None], qam)[:, ::2].astype(bool)
    logits = -((seen[..., None] - levels) ** 2) / (2 * variance[..., None])
    sums = [
        [np.logaddexp.reduce(logits[..., at], axis=-1) for at in (ones, ~ones)] for ones in labels.T
    ]
    return np.stack([one - zero for one, zero in sums], axis=-1)


class DenseDetector:
    def __init__(
        self, kind: str, frame: Frame, qam: int, iterations: int, pilots: Pilots | None
    ) -> None:
        if frame.symbols > MAX_SYMBOLS:
            raise ValueError(
                f"{kind} works on an N x N matrix, and N={frame.symbols} is above its limit of "
                f"{MAX_SYMBOLS}: use banded_ep"
            )
        self._algorithm, self._frame, self._qam, self._iterations = (
            ALGORITHMS[kind],
            frame,
            qam,
            iterations,
        )
        self._pilots = pilots or Pilots(np.zeros(frame.symbols, bool), np.zeros(frame.symbols))

    def detect(
        self,
        y: np.ndarray,
        gain: np.ndarray,
        delay: np.ndarray,
        doppler: np.ndarray,
        noise: np.ndarray,
        soft: np.ndarray,
        hard: np.ndarray,
        bits: np.ndarray,
        llr: np.ndarray,
        threads: int,
    ) -> None:
        paths, data = Paths(gain, delay, doppler), ~self._pilots.known
        data_bits = np.repeat(data, bits_per_symbol(self._qam))
        soft[:], hard[:], bits[:], llr[:] = self._pilots.values, self._pilots.values, 0, 0
        step = max(1, _BATCH_ENTRIES // self._frame.symbols**2)

        def work(first: int) -> None:
            batch = slice(first, first + step)
            soft[batch, data], llr[batch, data_bits] = self._posterior(
                y[batch], paths[batch], noise[batch]
            )
            bits[batch] = llr[batch] > 0
            hard[batch, data] = qam_map(bits[batch, data_bits], self._qam)

        if threads == 1:
            for first in range(0, len(y), step):
                work(first)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, range(0, len(y), step)))

    def _posterior(
        self, y: np.ndarray, paths: Paths, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # As in the native kinds, frames are scaled to unit channel power and broken ones blanked.
        size = np.linalg.norm(paths.gain.astype(complex), axis=1, keepdims=True)
        parts = (y, paths.doppler, size, noise[:, None])
        good = np.all([np.isfinite(part).all(axis=1) for part in parts], axis=0)[:, None] & (
            size > 0
        )
        size = np.where(good, size, 1)
        clean = Paths(
            np.where(good, paths.gain, 0) / size, paths.delay, np.where(good, paths.doppler, 0)
        )
        h = effective_matrix(self._frame, clean)
        rest = np.where(good, y, 0) / size - h @ self._pilots.values
        variance = np.clip(np.where(good, noise[:, None], 1) / size**2, 1e-7, 1e8)

        h = h[..., ~self._pilots.known]
        seen, spread = self._algorithm(rest, h, variance, self._qam, self._iterations)
        view = (
            np.stack([seen.real, seen.imag], axis=-1),
            np.stack([spread.real, spread.imag], axis=-1),
        )
        mean, _ = _baselines.axis_posterior(*view, self._qam)
        soft = mean[..., 0] + 1j * mean[..., 1]
        ratios = log_ratios(*view, self._qam).swapaxes(-1, -2).reshape(len(y), -1)
        llr = np.copysign(np.clip(np.abs(ratios), 1e-6, 1e4), ratios).astype(np.float32)
        if self._algorithm is _baselines.expectation_propagation:  # the others are cautious as is
            misfit = np.mean(np.abs(rest - (h @ soft[..., None])[..., 0]) ** 2 / variance, axis=1)
            kernels.temper_llrs(self._qam, np.minimum(misfit, 1e6).astype(np.float32), llr)
        return soft, llr
