"""IQ recordings: reading and writing the files of radios and their programs."""

from ._recording import Recording, read
from ._writing import write

__all__ = ["Recording", "read", "write"]
