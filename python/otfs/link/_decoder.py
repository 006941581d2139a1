"""What decoding yields, and what the decoders of packets and of raw frames have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import phy
from ._align import Aligned
from ._estimator import ChannelEstimator
from ._packet import Packet
from ._profile import Profile
from ._search import Candidate


@dataclass
class Burst:
    """One burst, as far as it could be read.

    Attributes:
        position: the index in the stream of its first sample.
        cfo_hz: the carrier offset, which includes the centre of the Doppler spread.
        snr_db: burst power over the noise in the symbol-rate bandwidth.
        payload: its bytes, or None if the CRC failed. For raw framing, its bits packed into bytes.
        sequence: from its header; None for raw framing, or if the header was unreadable.
        symbols: the data cells' posterior means.
        paths: the estimated channel.
    """

    position: int
    cfo_hz: float
    snr_db: float
    symbols: np.ndarray
    paths: phy.Paths
    payload: bytes | None = None
    sequence: int | None = None
    _received: np.ndarray | None = field(default=None, repr=False)  # the demodulated frame
    _packet: Packet | None = field(default=None, repr=False)
    _bits: np.ndarray | None = field(default=None, repr=False)
    _version: int = field(default=0, repr=False)
    _score: float = field(default=0, repr=False)


class FrameDecoder(ABC):
    """Safe to call from several threads at once."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._estimator = ChannelEstimator(profile)

    @abstractmethod
    def __call__(self, candidates: Sequence[Candidate]) -> list[Burst]:
        """The candidates that hold a pilot, as far as they can be read."""

    def _detector(self, kind: str, qam: int) -> phy.Detector:
        return phy.Detector(kind, self._profile.frame, qam, pilots=self._profile.pilots)

    def _burst(
        self, aligned: Aligned, i: int, paths: phy.Paths, noise_var: float, soft: np.ndarray
    ) -> Burst:
        noise = min(max(float(noise_var), 1e-6), 0.999)  # frames have unit power
        return Burst(
            int(aligned.position[i]),
            float(aligned.cfo[i] * self._profile.sample_rate),
            float(10 * np.log10((1 - noise) / noise)),
            soft.take(self._profile.data_cells),
            paths,
        )
