"""OTFS for GNU Radio: blocks here, the NumPy API in `phy`, and the modem's in `link`.

Public are the names in `__all__` of this package, `phy` and `link`, the apps and the GRC ids.
Everything else is private. Each part loads on first use, so `phy` works without GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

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
    "pilot_inserter": "_stages",
    "burst_shaper": "_stages",
    "synchronizer": "_stages",
    "channel_estimator": "_stages",
    "data_extractor": "_stages",
    "transmitter": "_modem",
    "receiver": "_modem",
    "channel_sink": "_channel_sink",
}
__all__ = ["link", "phy", *_BLOCKS]


def __getattr__(name: str) -> Any:
    if name in ("link", "phy"):
        return import_module(f".{name}", __name__)
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".blocks.{_BLOCKS[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
