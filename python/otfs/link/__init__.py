"""The modem on NumPy arrays: profiles, bytes to bursts and back, and capture files."""

from ._decoder import Burst
from ._profile import Profile
from ._receiver import Receiver
from ._transmitter import Transmitter

__all__ = ["Burst", "Profile", "Receiver", "Transmitter"]
