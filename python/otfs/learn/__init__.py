"""Differentiable OTFS layers in torch, and batches to train on. Their cost is linear in N.

torch loads when one of these names is first used. They follow their input's device and precision.
"""

from importlib import import_module
from typing import Any

from ..support._checks import need

_HOMES = {
    "BPICNet": "_bpicnet",
    "Batch": "_batches",
    "Batches": "_batches",
    "Paths": "_tensors",
    "demodulate": "_layers",
    "modulate": "_layers",
    "propagate": "_layers",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    need("torch", f"learn.{name}", "torch>=2.3")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
