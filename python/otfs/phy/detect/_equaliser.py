"""A fast linear MMSE equaliser, slot by slot. See include/gnuradio/otfs/equaliser.h."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...bindings import kernels
from ..channel import Paths
from ..grid import Frame, bits_per_symbol, dimensions, modulate
from ._detection import Pilots


class Equalised(NamedTuple):
    """The equaliser's result for one frame.

    Attributes:
        seen: an observation of each data cell in Gaussian noise, independent of the QAM order.
        precision: for each data row, the inverse of that noise's variance in one real part.
        llr: the LLRs of all N cells' bits.
        means: the data cells' posterior means.
    """

    seen: np.ndarray
    precision: np.ndarray
    llr: np.ndarray
    means: np.ndarray


def data_rows(frame: Frame, pilots: Pilots) -> int:
    """Return the number of leading delay rows that hold data, if all later rows are known.

    Returns 0 for any other pilot layout, or any prefix but "frame": `SlotEqualiser` cannot be used.
    """
    known = pilots.known.reshape(frame.doppler_bins, frame.delay_bins)
    rows = int(known[0].argmax())
    all_follow = (known == (np.arange(frame.delay_bins) >= rows)).all()
    return rows if frame.prefix == "frame" and all_follow else 0


class SlotEqualiser:
    """Equalises frames whose `data_rows` is above 0, for delays up to the number of known rows."""

    def __init__(self, frame: Frame, pilots: Pilots) -> None:
        self._frame, self._rows = frame, data_rows(frame, pilots)
        known = modulate(frame, pilots.values)[frame.cp_len :]
        self.kernel = kernels.SlotEqualiser(dimensions(frame), self._rows, known)

    def __call__(self, samples: np.ndarray, paths: Paths, noise_var: float, qam: int) -> Equalised:
        """Equalise one frame's samples, prefix included."""
        return self.joint([(samples, paths, noise_var)], qam)

    def joint(self, antennas: Iterable[tuple[np.ndarray, Paths, float]], qam: int) -> Equalised:
        """Equalise one frame from each antenna's samples, paths and independent noise."""
        seen = np.empty(self._rows * self._frame.doppler_bins, np.complex64)
        heard = [
            (samples[self._frame.cp_len :], paths.gain, paths.delay, paths.doppler, noise_var)
            for samples, paths, noise_var in antennas
        ]
        return self._run(heard, seen, np.empty(self._rows, np.float32), qam)

    def demap(self, done: Equalised, qam: int) -> Equalised:
        """Recompute an equalised frame's LLRs and means for another QAM order."""
        return self._run([], done.seen, done.precision, qam)

    def _run(
        self, heard: list[Any], seen: np.ndarray, precision: np.ndarray, qam: int
    ) -> Equalised:
        llr = np.empty(self._frame.symbols * bits_per_symbol(qam), np.float32)
        means = np.empty_like(seen)
        self.kernel.equalise(heard, seen, precision, qam, llr, means)
        return Equalised(seen, precision, llr, means)
