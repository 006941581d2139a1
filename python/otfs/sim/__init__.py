"""Monte-Carlo error rates over lists of settings, and their curves."""

from ._curves import plot
from ._sweep import sweep

__all__ = ["plot", "sweep"]
