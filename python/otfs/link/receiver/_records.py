"""What each stage of the receiver hands to the next, and what the user gets."""

import math
from dataclasses import dataclass

import numpy as np

from ... import phy
from ...phy._smoother import Estimate
from ..format._header import Header
from ..format._packet import Packet


@dataclass(frozen=True)
class Candidate:
    """What may be a burst.

    Attributes:
        position: the index in the stream of its first sample, by its strongest path.
        cfo: the carrier offset that the preamble shows, in cycles a sample.
        score: how far the preamble stands out; noise scores about 1. 0 if only the pilots showed.
        samples: the burst, from `_find.margin` samples before its position.
    """

    position: int
    cfo: float
    score: float
    samples: np.ndarray


@dataclass(frozen=True)
class Aligned:
    """A candidate's frame at one sample a symbol: free of DC, on frequency and of unit power.

    Attributes:
        frame: its cp_len + N samples.
        extended: those and max_delay more, so that a detector's frame can start at any tap.
        cfo: the carrier offset that was taken out, in cycles a sample of the stream.
        alias: how many whole pilot rates that lies from the preamble's.
        contrast: of the pilot's strongest cell over an average one.
        has_pilot: whether that is enough for a real burst.
    """

    candidate: Candidate
    burst_format: int
    frame: np.ndarray
    extended: np.ndarray
    cfo: float
    alias: int
    contrast: float
    has_pilot: bool


@dataclass(frozen=True)
class Detected:
    """One frame's detection.

    Attributes:
        part: the detector's, in the plan.
        taps: how many of the channel's it was given.
        price: of the work that it took.
    """

    part: str
    qam: int
    taps: int
    found: phy.Detection
    price: float


@dataclass(frozen=True)
class Verdict:
    """What a judge makes of a detection.

    Attributes:
        qam: the frame's order, or None while no header has told it.
        vouched: whether this is surely a burst, and no false alarm.
        version: the format that a readable header names, or 0.
        packet: once its CRC holds.
        feedback: what an LDPC decoder that failed says of each of the frame's bits, as LLRs.
        doubt: the share of wrong bits that it expects.
        price: of its work.
        bits: of a raw frame's data cells.
        misfit: the share of the frame's power that the decisions leave unexplained.
    """

    qam: int | None = None
    vouched: bool = False
    version: int = 0
    header: Header | None = None
    packet: Packet | None = None
    bits: np.ndarray | None = None
    misfit: float = math.nan
    feedback: np.ndarray | None = None
    doubt: float = 0
    price: float = 0


@dataclass(frozen=True)
class Attempt:
    """One pass of a candidate through every stage.

    Attributes:
        pilot_noise: the noise variance that the pilots alone showed.
        price: of the work that this pass took.
    """

    aligned: Aligned
    estimate: Estimate
    detected: Detected
    verdict: Verdict
    pilot_noise: float
    price: float


@dataclass
class Burst:
    """One burst, as far as it could be read.

    Attributes:
        position: the index in the stream of its first sample.
        cfo_hz: the carrier offset, which includes the centre of the Doppler spread.
        snr_db: burst power over the noise and the interference that is left, in the symbol-rate
            bandwidth.
        payload: its bytes, or None if the CRC failed. For raw framing, its bits packed into bytes.
        sequence: from its header; None for raw framing, or if neither header nor body told it.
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


@dataclass(frozen=True)
class Reception:
    """A burst, with the attempt that gave it, for the blocks and the apps."""

    burst: Burst
    attempt: Attempt
