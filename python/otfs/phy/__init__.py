"""OTFS signal processing on NumPy arrays, batches first. Needs neither GNU Radio nor torch."""

from ._detection import Detection, Pilots
from ._detector import Detector
from ._echoes import Echo, find_reflectors
from ._fading import Fading
from ._frame import Frame, demodulate, modulate
from ._ldpc import Decoding, LdpcCode
from ._matrix import channel_matrix
from ._paths import Paths, Reflectors, propagate
from ._qam import constellation, qam_map, qam_slice
from ._state import pack_state, unpack_state
from ._weights import Weights

__all__ = [
    "Decoding",
    "Detection",
    "Detector",
    "Echo",
    "Fading",
    "Frame",
    "LdpcCode",
    "Paths",
    "Pilots",
    "Reflectors",
    "Weights",
    "channel_matrix",
    "constellation",
    "demodulate",
    "find_reflectors",
    "modulate",
    "pack_state",
    "propagate",
    "qam_map",
    "qam_slice",
    "unpack_state",
]
