"""Filters and correlators for raw samples. Frequencies are in cycles per sample."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...bindings import kernels
from ...support.checks import packed
from ..channel import Paths
from ..grid import Frame, dimensions

PULSE_SPAN = 8  # symbols either side of a pulse's peak
_CANCELLING_ROUNDS = 12  # passes of peak reduction
# C++ kernels that need no wrapper. Their headers in include/gnuradio/otfs document them.
Aligner, Cleaner, PilotReader = kernels.Aligner, kernels.Cleaner, kernels.PilotReader
PreambleScanner, locate_preamble = kernels.PreambleScanner, kernels.locate_preamble
FirstAttempter, compare_soft_bits = kernels.FirstAttempter, kernels.compare_soft_bits


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def sanitised(samples: np.ndarray) -> np.ndarray:
    """Return the samples with every NaN, infinite or huge real or imaginary part set to 0."""
    parts = samples.view(np.float32)
    if (
        parts.max(initial=0) <= kernels.LARGEST_SAMPLE
        and parts.min(initial=0) >= -kernels.LARGEST_SAMPLE
    ):
        return samples
    return np.where(np.abs(parts) <= kernels.LARGEST_SAMPLE, parts, np.float32(0)).view(
        np.complex64
    )


def root_raised_cosine(samples_per_symbol: int, rolloff: float) -> np.ndarray:
    """Return pulse-shaping taps that preserve power. At 1 sample per symbol, a single tap of 1."""
    if samples_per_symbol == 1:
        return np.ones(1, np.float32)
    reach = PULSE_SPAN * samples_per_symbol
    t = np.arange(-reach, reach + 1) / samples_per_symbol
    # This form of the pulse has no 0 / 0 points.
    edges = sum(np.cos(np.pi * (t + q)) * np.sinc(rolloff * t + q) for q in (0.25, -0.25))
    taps = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges
    return (taps * np.sqrt(samples_per_symbol / np.sum(taps**2))).astype(np.float32)


def mix_and_filter(
    samples: np.ndarray, frequency: ArrayLike, taps: ArrayLike = (1.0,)
) -> np.ndarray:
    """Shift each row down by its frequency and filter it, keeping the fully overlapped part."""
    taps = packed(taps, np.float32)
    out = np.empty((len(samples), samples.shape[1] - len(taps) + 1), np.complex64)
    shifts = np.full(len(samples), frequency, np.float64)
    kernels.mix_and_filter(packed(samples, np.complex64), shifts, taps, out)
    return out


def pulse_shape(symbols: np.ndarray, taps: np.ndarray, samples_per_symbol: int) -> np.ndarray:
    """Upsample and filter each row of symbols, keeping the filter's tails at both ends."""
    edge, length = len(taps) - 1, symbols.shape[1] * samples_per_symbol
    impulses = np.zeros((len(symbols), length + 2 * edge), np.complex64)
    impulses[:, edge : edge + length : samples_per_symbol] = symbols
    return mix_and_filter(impulses, 0, taps)


def ambiguity(
    signal: np.ndarray, reference: np.ndarray, spacing: float, steps: int, block: int = 1
) -> np.ndarray:
    """Return the (2 steps + 1, lags) correlation power, at CFOs `spacing` apart around zero.

    The mixer is held still over each `block` samples.
    """
    out = np.empty((2 * steps + 1, len(signal) - len(reference) + 1), np.float32)
    kernels.ambiguity(signal, reference, (spacing, steps, block), out)
    return out


def even_out(signal: np.ndarray) -> np.ndarray:
    """Scale each run of 32 samples to unit power, so that impulse noise masks nothing near it."""
    out = np.empty(len(signal), np.complex64)
    kernels.even_out(packed(signal, np.complex64), out)
    return out


def whiten(samples: np.ndarray) -> np.ndarray:
    """Combine the antennas' (R, n) samples into uncorrelated rows of unit power.

    A jammer from one direction then fills only one row. An antenna that adds nothing gets no row,
    but there is always one. A single antenna's samples are returned as they are.
    """
    if len(samples) == 1:
        return samples
    out = np.empty(samples.shape, np.complex64)
    is_used = kernels.whiten(samples, out)
    return out if all(is_used) else out[is_used] if any(is_used) else out[:1]


def deskew(samples: np.ndarray) -> np.ndarray | None:
    """Shift the antennas' (R, n) samples so that their strongest common source is in step.

    Returns None if it already is, or if they have no common source.
    """
    out = np.empty(samples.shape, np.complex64)
    return out if kernels.deskew(samples, out) else None


def fold_repeats(signal: np.ndarray, lag: int, width: int, period: int, slots: int) -> np.ndarray:
    """Correlate the signal with itself `lag` samples later, for every starting sample.

    Each sum covers `width` samples in each of `slots` successive periods.
    """
    out = np.empty(((len(signal) - lag) // period - slots + 1, period), np.complex64)
    kernels.fold_repeats(signal, lag, width, slots, out)
    return out.ravel()


def cancel_peaks(samples: np.ndarray, pulse: np.ndarray, ceiling: float) -> None:
    """Reduce the 1-D samples' peaks to `ceiling` in place, distorting only the pulse's band."""
    kernels.cancel_peaks(pulse / pulse.max(), ceiling, _CANCELLING_ROUNDS, samples)


def take_frame(
    frame: Frame,
    samples: np.ndarray,
    step: int,
    count: int,
    dc_frequency: float = math.nan,
    lead_in: int = 0,
) -> np.ndarray:
    """Decimate by `step` to `count` samples, remove any DC tone, and scale to unit power.

    The tone lies at `dc_frequency`, unless that is NaN. The power is measured over the frame, which
    starts `lead_in` output samples in.
    """
    out = np.empty(count, np.complex64)
    kernels.take_frame(
        dimensions(frame), samples[: (count - 1) * step + 1], step, dc_frequency, lead_in, out
    )
    return out


def echo_of(frame: Frame, symbols: np.ndarray, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """Return one OTFS frame's samples as sent, and after a channel estimate's paths.

    It is `modulate` and then `propagate`, without their checks, which take longer than they do.
    """
    sent, heard = np.empty((2, 1, frame.samples), np.complex64)
    shape = dimensions(frame)
    kernels.modulate(shape, packed(symbols, np.complex64).reshape(1, -1), sent)
    kernels.propagate(shape, sent, paths.gain, paths.delay, paths.doppler, heard)
    return sent[0], heard[0]


def correlate_segments(
    sent: np.ndarray, residual: np.ndarray, starts: np.ndarray, taps: int, ridge: float = 0
) -> np.ndarray:
    """Return the (taps, segments) correlation at each delay, over segments from int32 `starts`.

    With a `ridge`, which is added to each segment's energy, return least-squares taps instead.
    """
    out = np.empty((taps, len(starts)), np.complex64)
    kernels.correlate_segments(sent, residual, starts, ridge, out)
    return out
