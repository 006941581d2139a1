"""The delay-Doppler grid, and the transforms between it and time samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import kernels
from ..support import _checks

MAX_BINS = 4096
MAX_SYMBOLS = 1 << 18


@dataclass(frozen=True, init=False)
class Frame:
    """An L x K grid with one cyclic prefix. Symbol (l, k) has index k * L + l.

    Args:
        delay_bins: L, which is also the number of samples in a time slot.
        doppler_bins: K, which is also the number of time slots.
        cp_len: samples of prefix; by default L - 1, the largest delay that can be detected.
    """

    delay_bins: int
    doppler_bins: int
    cp_len: int

    def __init__(
        self, delay_bins: int = 12, doppler_bins: int = 7, cp_len: int | None = None
    ) -> None:
        rows = _checks.integer("delay_bins", delay_bins, 1, MAX_BINS)
        columns = _checks.integer("doppler_bins", doppler_bins, 1, MAX_BINS)
        if rows * columns > MAX_SYMBOLS:
            raise ValueError(
                f"delay_bins={rows} by doppler_bins={columns} is {rows * columns} symbols, "
                f"above the limit of {MAX_SYMBOLS}"
            )
        prefix = (
            rows - 1 if cp_len is None else _checks.integer("cp_len", cp_len, 0, rows * columns)
        )
        object.__setattr__(self, "delay_bins", rows)
        object.__setattr__(self, "doppler_bins", columns)
        object.__setattr__(self, "cp_len", prefix)

    @property
    def symbols(self) -> int:
        """N = L * K."""
        return self.delay_bins * self.doppler_bins

    @property
    def samples(self) -> int:
        """cp_len + N."""
        return self.cp_len + self.symbols

    @property
    def state_size(self) -> int:
        """Floats in one channel-state item: the vector length of a channel-state port."""
        return 4 * min(max(1 << (self.symbols - 1).bit_length(), 256), 4096)


def check_frame(frame: Frame) -> Frame:
    if not isinstance(frame, Frame):
        raise ValueError(f"frame={_checks.shown(frame)} must be a phy.Frame")
    return frame


def dimensions(frame: Frame) -> tuple[int, int, int]:
    """The frame as the kernels take it."""
    return frame.delay_bins, frame.doppler_bins, frame.cp_len


def _transform(
    name: str, frame: Frame, values: ArrayLike, lengths: tuple[int, int], out: np.ndarray | None
) -> np.ndarray:
    source = _checks.frames(f"the input of {name}", values, lengths[0])
    target = np.empty((len(source), lengths[1]), np.complex64) if out is None else out
    if np.may_share_memory(source, target):
        source = source.copy()
    getattr(kernels, name)(dimensions(frame), source, target)
    return target[0] if out is None and np.ndim(values) == 1 else target


def modulate(frame: Frame, symbols: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
    """ISFFT, Heisenberg transform and prefix: s = (F_K^H kron I_L) x.

    Takes (frames, N) symbols and returns (frames, cp_len + N) complex64 samples.
    """
    return _transform("modulate", frame, symbols, (check_frame(frame).symbols, frame.samples), out)


def demodulate(frame: Frame, samples: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
    """Prefix removal, Wigner transform and SFFT: y = (F_K kron I_L) r.

    Takes (frames, cp_len + N) samples and returns (frames, N) complex64 symbols.
    """
    return _transform(
        "demodulate", frame, samples, (check_frame(frame).samples, frame.symbols), out
    )
