"""OTFS for GNU Radio: the blocks, and in the subpackages everything on NumPy arrays.

`phy` is the signal processing, `link` the modem, `captures` IQ files, `sim` error-rate sweeps and
`learn` torch layers. Public are the names in `__all__` of this package and of those, the apps and
the GRC ids. Each part loads on first use, so only the blocks need GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Each block, and the module under blocks/ that holds it.
_BLOCKS = {
    "modulator": "_modulation",
    "demodulator": "_modulation",
    "qam_mapper": "_modulation",
    "dd_channel": "_channels",
    "fading_channel": "_channels",
    "detector": "_detectors",
    "bpicnet_detector": "_detectors",
    "error_rate": "_meter",
    "packet_encoder": "_packets",
    "packet_decoder": "_packets",
    "pilot_inserter": "_stages",
    "burst_shaper": "_stages",
    "cleaner": "_stages",
    "synchronizer": "_stages",
    "channel_estimator": "_stages",
    "data_extractor": "_stages",
    "transmitter": "_modem",
    "receiver": "_modem",
    "channel_sink": "_channel_sink",
    "error_rate_sink": "_error_sink",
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
