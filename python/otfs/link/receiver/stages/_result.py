"""The result for one burst, as the user gets it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .... import phy
from ._reflectors import Reflector, Sounding

OK, BAD, DOUBTFUL, MISSED = "ok", "bad", "doubtful", "missed"


@dataclass
class Burst:
    """One burst, as far as it could be read.

    Attributes:
        position: the index in the stream of its first sample.
        cfo_hz: the carrier offset, which includes the centre of the Doppler spread.
        snr_db: burst power over the noise and the interference that is left, in the symbol-rate
            bandwidth. With several antennas, it is that of their best combination.
        symbols: (data cells,) complex64 estimates, from the last detector that was needed.
        paths: the channel estimate that the detector used, on a grid. With several antennas it is
            that of the strongest. See also `reflectors`.
        payload: its bytes, or None if the CRC failed. For raw framing, its bits packed into bytes.
        sequence: from its header; None for raw framing, or if neither header nor body told it.
        status: "ok"; "bad" if the CRC failed; or "doubtful" for a raw frame whose decisions fit
            what was received too badly to be trusted. It is "repair" for a repair packet, and
            "station" for a frame of a two-way link. Those have no payload.
        missed: the positions of earlier raw frames that this one shows to be missing from a regular
            train of frames.
        antenna_snr_db: each antenna's own SNR, in which a jammer counts as noise. It is -30 for one
            that hears nothing.
    """

    position: int
    cfo_hz: float
    snr_db: float
    symbols: np.ndarray
    paths: phy.Paths
    payload: bytes | None = None
    sequence: int | None = None
    status: str = OK
    missed: tuple[int, ...] = ()
    antenna_snr_db: tuple[float, ...] = ()

    _sounding = None  # a Sounding, from the receiver

    @cached_property
    def reflectors(self) -> list[Reflector]:
        """Its paths, up to 16 and strongest first. The first use takes several milliseconds.

        They are fitted to the whole burst, so those of a bad or doubtful one are less exact.
        """
        return self._sounding.reflectors() if self._sounding else []


def with_sounding(burst: Burst, sounding: Sounding) -> Burst:
    vars(burst)["_sounding"] = sounding
    return burst
