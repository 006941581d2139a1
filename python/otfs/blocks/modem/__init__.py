"""The transmitter, receiver and station blocks, and the modem's stages as separate blocks."""

from ._modem import receiver, transmitter
from ._packets import packet_decoder, packet_encoder
from ._stages import (
    burst_shaper,
    channel_estimator,
    cleaner,
    data_extractor,
    pilot_inserter,
    synchronizer,
)
from ._station import station
from ._text_sink import text_sink
