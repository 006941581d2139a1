"""Bits to symbols, and symbols to samples and back."""

import numpy as np

from .. import phy
from ..phy._frame import check_frame
from ..phy._qam import bits_per_symbol
from ._frames import FrameBlock, Frames, Port


class qam_mapper(FrameBlock):
    """Map bits, one in the lowest place of each byte, to Gray QAM points of unit mean energy."""

    def __init__(self, qam: int = 4) -> None:
        super().__init__("otfs_qam_mapper", [Port(bits_per_symbol(qam), np.uint8)], [1])
        self._qam = qam

    def process(self, bits: Frames, symbols: Frames) -> None:
        symbols[:] = phy.qam_map(bits & 1, self._qam)


class modulator(FrameBlock):
    """Turn each N symbols of the delay-Doppler grid into cp_len + N samples."""

    def __init__(self, frame: phy.Frame) -> None:
        super().__init__("otfs_modulator", [check_frame(frame).symbols], [frame.samples])
        self._frame = frame

    def process(self, symbols: Frames, samples: Frames) -> None:
        phy.modulate(self._frame, symbols, out=samples)


class demodulator(FrameBlock):
    """Drop each frame's prefix, and take its N samples back to the delay-Doppler grid."""

    def __init__(self, frame: phy.Frame) -> None:
        super().__init__("otfs_demodulator", [check_frame(frame).samples], [frame.symbols])
        self._frame = frame

    def process(self, samples: Frames, symbols: Frames) -> None:
        phy.demodulate(self._frame, samples, out=symbols)
