"""The modem on NumPy arrays: profiles, and bytes to bursts and back."""

from ._receiver import Receiver
from ._transmitter import Transmitter
from .format._profile import Profile
from .receiver._reflectors import Reflector
from .receiver._result import Burst

__all__ = ["Burst", "Profile", "Receiver", "Reflector", "Transmitter"]
