"""OTFS for GNU Radio: the blocks, and subpackages that work on NumPy arrays without GNU Radio.

`phy` is the signal processing, `link` the modem, `captures` IQ files, `sim` error-rate sweeps and
`learn` torch layers. The public interface is the `__all__` of this package and of those five, the
apps and the GRC ids. Each part is imported on first use.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Maps each block to the folder under blocks/ that defines it.
_BLOCKS = {
    "modulator": "frames",
    "demodulator": "frames",
    "qam_mapper": "frames",
    "dd_channel": "frames",
    "fading_channel": "frames",
    "detector": "frames",
    "bpicnet_detector": "frames",
    "error_rate": "frames",
    "packet_encoder": "modem",
    "packet_decoder": "modem",
    "pilot_inserter": "modem",
    "burst_shaper": "modem",
    "cleaner": "modem",
    "synchronizer": "modem",
    "channel_estimator": "modem",
    "data_extractor": "modem",
    "transmitter": "modem",
    "receiver": "modem",
    "station": "modem",
    "text_sink": "modem",
    "channel_sink": "frames",
    "error_rate_sink": "frames",
}
_PACKAGES = ("captures", "learn", "link", "phy", "sim")
__all__ = [*_PACKAGES, *_BLOCKS]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".blocks.{_BLOCKS[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
