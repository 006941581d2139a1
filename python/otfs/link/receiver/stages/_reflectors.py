"""A burst's reflectors, found by using the whole sent burst as one long pilot."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .... import phy
from ....phy.estimate import Problem, search, unit_power
from ....phy.estimate.frontend import mix_and_filter
from ....phy.grid import slot_period
from ...format import LDPC_RATES, BurstShape, Coding, Packet, Profile, fill_grid
from ...format.headers import Header

_MOST_REFLECTORS = 16
# The search goes a little beyond what the pilots can resolve:
_DOPPLER_TURNS = 0.6  # turns a slot, either way
_SPARE_SYMBOLS = 2  # of delay


@dataclass(frozen=True)
class Reflector:
    """One propagation path of a burst.

    Attributes:
        delay_s: after the strongest reflector's echo.
        doppler_hz: above the strongest reflector's shift.
        gain: complex, from our transmitter's samples to those received.
    """

    delay_s: float
    doppler_hz: float
    gain: complex


@lru_cache(maxsize=8)
def _sender(profile: Profile, burst_format: int, qam: int, code: str) -> tuple[Profile, BurstShape]:
    fec, rate = ("ldpc", code) if code in LDPC_RATES else (code, None)
    own = Profile.load(profile, fec="none", burst_format=burst_format, qam=qam)
    own = Profile.load(own, fec=fec, code_rate=rate)
    return own, BurstShape(own)


_coding = lru_cache(maxsize=8)(Coding)


def sent_bits(profile: Profile, header: Header, packet: Packet) -> np.ndarray:
    """Encode a received packet again, into the (1, bits) of its burst's data cells."""
    mode = header.burst_format, header.qam, header.code
    return _coding(_sender(profile, *mode)[0], *mode).encode([packet])


@dataclass(slots=True)
class Sounding:
    """What a burst keeps, so that its reflectors can be found when they are asked for.

    Attributes:
        samples: as they were received, with the burst's start at index `start`.
        cfo: in cycles a sample.
        symbols: estimates of the data cells, used if there is no packet to encode again.
    """

    profile: Profile
    samples: np.ndarray
    start: int
    cfo: float
    burst_format: int
    symbols: np.ndarray
    header: Header | None
    packet: Packet | None

    def _sent(self) -> tuple[np.ndarray, BurstShape]:
        header = self.header
        mode = (header.qam, header.code) if header else (self.profile.qam, "none")
        burst_format = header.burst_format if header else self.burst_format
        profile, shape = _sender(self.profile, burst_format, *mode)
        if header and self.packet:
            return shape.from_bits(sent_bits(self.profile, header, self.packet)), shape
        return shape(phy.modulate(profile.frame, fill_grid(profile, self.symbols[None])))[0], shape

    def reflectors(self) -> list[Reflector]:
        profile, count = self.profile, len(self.samples)
        burst, shape = self._sent()
        placed = np.concatenate([np.zeros(self.start, "F"), burst, np.zeros(count, "F")])
        sent, sent_level = unit_power(placed[:count])
        heard, level = unit_power(self.samples)
        # Earlier samples may hold echoes of the previous burst, or a raw preamble of another level.
        first = shape.frame_start if profile.framing == "raw" else 0
        reach = shape.step * (profile.max_delay + _SPARE_SYMBOLS)
        places = np.arange(count) - self.start
        used = (places >= first + reach) & (places < shape.frame_end - reach * (first > 0))
        heard = mix_and_filter((heard - heard[used].mean())[None], self.cfo)[0]
        problem = Problem(sent, heard, used, shape.step, reach + shape.step, -self.cfo)
        fastest = _DOPPLER_TURNS / (shape.step * slot_period(profile.frame))
        echoes = search(problem, (-reach, reach), fastest, _MOST_REFLECTORS, self.start)
        rate, scale = profile.sample_rate, level / sent_level
        return [
            Reflector(
                (delay - echoes[0].delay) / rate, (doppler - echoes[0].doppler) * rate, gain * scale
            )
            for gain, delay, doppler in echoes
        ]
