"""The public receiver, on NumPy arrays."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...phy.detect import DetectorKind, WeightsLike
from ...support import checks
from ..format import EXTENDED, Flags, Profile, ProfileLike
from ._chain import ReceiveChain
from ._readers import reader_for
from .packets import PacketVerdict
from .stages import DETECTOR, EFFORT, Burst, Reception


def _for_user(reception: Reception) -> Burst:
    """Hide the payload of a repair packet or a station's frame, which is not the user's data."""
    burst, verdict = reception.burst, reception.attempt.verdict
    packet = verdict.packet if isinstance(verdict, PacketVerdict) else None
    if packet and packet.flags & EXTENDED:
        burst = copy(burst)
        burst.payload, burst.status = None, "repair" if packet.flags & Flags.REPAIR else "station"
    return burst


class Receiver:
    """Finds and decodes bursts in a stream at the profile's sample rate.

    It needs no gain, timing or carrier setting, and its memory does not grow with the stream.
    A pickled or copied receiver has the same settings, and starts a new stream.

    Args:
        profile: as the transmitter's. QAM order and code are read from each header.
        detector: any kind of phy.Detector that takes the profile's grid, your own included. With
            packets, cascade starts with a linear one, and tries stronger ones where a CRC fails.
        weights: a phy.Weights, or a file from otfs_train.py, for bpicnet and cascade. They serve
            the QAM order that they were trained for, and the shipped ones the others.
        effort: "live" limits the retries on a poor link to what real time allows, counting samples
            and not seconds, so results repeat. "full" tries everything.
        antennas: up to 4, on one clock. They may differ in gain, phase, DC and a few samples of
            delay, and any may be dead. Your own detector gets them all if it takes the argument
            `antennas`, and otherwise the strongest.
    """

    def __init__(
        self,
        profile: ProfileLike = "default",
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        effort: str = EFFORT,
        antennas: int = 1,
    ) -> None:
        self.profile = Profile.load(profile)
        reader = reader_for(self.profile, detector, weights, antennas)
        self._chain = ReceiveChain(reader, effort, antennas=antennas)
        self._arguments = self.profile, detector, reader.detectors.weights, effort, antennas

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, samples: ArrayLike) -> list[Burst]:
        """The bursts that these complex samples complete, good or bad, in order.

        The samples are 1-D, or (antennas, n).
        """
        stream = checks.packed(checks.numeric("samples", samples), np.complex64)
        return [_for_user(reception) for reception in self._chain.push(stream)]

    def flush(self) -> list[Burst]:
        """End the stream, and return what it still held. The next call starts a new one."""
        return [
            _for_user(reception)
            for reception in self._chain.push(np.empty(0, np.complex64), last=True)
        ]
