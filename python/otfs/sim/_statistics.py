"""Confidence intervals over frames, and the matched-filter bound."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from .. import phy
from ..phy._matrix import channel_taps

_Z = 1.959964  # two-sided 95%


@dataclass(frozen=True)
class Tally:
    """One detector's errors. `squares` and `worst` are of the symbol errors in each frame."""

    frame_errors: int = 0
    symbol_errors: int = 0
    bit_errors: int = 0
    squares: int = 0
    worst: int = 0

    @staticmethod
    def of(symbols: np.ndarray, bits: np.ndarray) -> "Tally":
        """From each frame's wrong symbols and bits."""
        parts = (
            np.count_nonzero(symbols),
            symbols.sum(),
            bits.sum(),
            symbols @ symbols,
            symbols.max(),
        )
        return Tally(*map(int, parts))

    def __add__(self, other: "Tally") -> "Tally":
        sums = [a + b for a, b in zip(astuple(self), astuple(other), strict=True)]
        return replace(Tally(*sums), worst=max(self.worst, other.worst))

    def interval(self, frames: int, symbols: int) -> tuple[float, float]:
        """95% limits on the SER, for frames of so many symbols.

        Errors come in bursts, so the total is taken as gamma-distributed with the variance seen
        between frames; the upper limit allows for one more frame as bad as the worst. With no
        errors all that is known is the limit on the frame error rate, which bounds the SER too.
        """
        if not self.symbol_errors:
            return 0.0, 1 - 0.05 ** (1 / frames)
        total, variance = self.symbol_errors, max(self.squares - self.symbol_errors**2 / frames, 1)
        low = _gamma_quantile(total, variance, -_Z)
        high = _gamma_quantile(total + self.worst, variance + self.worst**2, _Z)
        return low / (frames * symbols), min(high / (frames * symbols), 1.0)


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By the Wilson-Hilferty approximation: the cube root is close to normal."""
    spread = variance / (9 * mean**2)
    return mean * max(1 - spread + z * math.sqrt(spread), 0) ** 3


def channel_energy(frame: phy.Frame, paths: phy.Paths) -> np.ndarray:
    """The mean of ||h_q||^2 over each frame's symbols; paths of one delay add coherently."""
    parts = channel_taps(frame, paths).view(np.float32)
    return np.square(parts).sum(axis=(1, 2), dtype=float) / frame.symbols


def bound(energy: np.ndarray, noise_var: float, qam: int) -> np.ndarray:
    """The SER of a symbol whose neighbours are all known: no detector does better."""
    distances = np.sqrt(1.5 / (qam - 1) * energy / max(noise_var, 1e-300))
    axis = (1 - qam**-0.5) * np.array([math.erfc(x) for x in distances])
    return axis * (2 - axis)
