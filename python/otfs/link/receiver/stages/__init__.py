"""What packets and raw frames share: estimation, detection, the retry loop and its budget."""

from ._antennas import AntennaReport, combined_noise
from ._budget import (
    ALIGNING,
    COMPARING,
    DECODING,
    DEMAPPING,
    EFFORT,
    EFFORTS,
    KEEPING,
    SEARCHING,
    Budget,
    equalising_price,
)
from ._detect import DETECTOR, NEGLIGIBLE_LOSS, DetectionStep, DetectorInput, Detectors, joint_input
from ._estimate import ChannelEstimator, as_batch, sent_power
from ._estimate_tones import ToneEstimator, estimator_for
from ._reader import BurstReader, Realign, Redetect
from ._records import Aligned, Attempt, Detected, Reception, Verdict
from ._reflectors import Reflector, sent_bits
from ._result import BAD, DOUBTFUL, MISSED, OK, Burst
