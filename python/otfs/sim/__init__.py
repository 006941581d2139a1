"""Monte-Carlo sweeps of detectors, estimators and the whole modem, and their curves."""

from ._curves import plot
from ._sweep import sweep

__all__ = ["plot", "sweep"]
