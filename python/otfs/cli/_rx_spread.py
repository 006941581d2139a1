"""Tells when a link's echoes or Doppler exceed the profile, and which profile would hold them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import link
from ..link.format._profile import SEARCH_SYMBOLS
from ..link.format._ranges import Ranges, built_in_for, ranges, settings_for
from ..link.receiver._clean import Cleaner
from ..link.receiver._spread import delay_spread, doppler_spread_hz, strength_db
from ._radio import hertz, seconds
from ._rx_input import Input
from ._rx_log import Log

_MOST_SAMPLES, _LEAST_BURSTS = 1 << 17, 3  # that are measured
_MARGIN, _DIFFUSE_MARGIN = 1.1, 2.2  # of a suggested profile's ranges over the spreads
_ROUNDING, _TOLERANCE = 0.7, 1.03  # of the measures: in symbols of delay, and a factor in Doppler
_GOOD_DB = 15  # a link that reads above this and loses nothing is not looked into


@dataclass(frozen=True)
class Spreads:
    """What could be measured of a link.

    Attributes:
        delay_s, doppler_hz: the spreads that exceed the profile's ranges; otherwise None.
        is_diffuse: whether the echoes fade into the noise, and so last longer than that.
        needed: the ranges that a profile should have.
        strength_db: of the signal over the noise alone.
    """

    profile: link.Profile
    delay_s: float | None = None
    doppler_hz: float | None = None
    is_diffuse: bool = False
    needed: Ranges | None = None
    strength_db: float | None = None

    def lines(self) -> list[str]:
        if not self.needed:
            return []
        own, lines = ranges(self.profile), []
        if self.delay_s:
            lines.append(
                f"the echoes last {'at least ' * self.is_diffuse}{seconds(self.delay_s)}, beyond "
                f"this profile's delay range of {seconds(own.delay_s)}"
            )
        if self.doppler_hz:
            lines.append(
                f"the Doppler shifts reach ±{hertz(self.doppler_hz)}, beyond this profile's "
                f"Doppler range of ±{hertz(own.doppler_hz)}"
            )
        if name := built_in_for(self.profile, self.needed):
            lines.append(f"--profile {name} at both ends would hold them")
        if settings := settings_for(self.profile, self.needed):
            keys = ", ".join(f"{key} = {value:.10g}" for key, value in settings.items())
            opening = "so would" if name else "to hold them, give both ends"
            lines.append(f"{opening} a profile file with these lines: {keys}")
        elif not name:
            lines.append("no profile holds both so long a delay and so much Doppler")
        return lines

    def values(self) -> dict[str, Any] | None:
        return self.needed and {
            "delay_us": self.delay_s and 1e6 * self.delay_s,
            "doppler_hz": self.doppler_hz,
            "built_in": built_in_for(self.profile, self.needed),
            "settings": settings_for(self.profile, self.needed),
        }


def measure(log: Log, source: Input, profile: link.Profile) -> Spreads:
    """From the loudest part of the capture, and the last bursts that were found."""
    cfo_hz, snr_db = log.means()
    if profile.framing == "raw" or (log.good and not log.losses and (snr_db or 0) > _GOOD_DB):
        return Spreads(profile)
    count = max(_MOST_SAMPLES, _LEAST_BURSTS * profile.samples_per_symbol * profile.frame.samples)
    tuned = np.concatenate([*source.tune([source.excerpt()], source.shift, source.swap_iq)])
    samples = Cleaner(profile)(tuned[: 2 * count], last=True)
    cfo = (cfo_hz or 0) / profile.sample_rate
    doppler_hz = doppler_spread_hz(profile, log.frames)
    has_clean_pilots = doppler_hz is not None or (log.frames and log.pilot_snr_db() > _GOOD_DB)
    delay = delay_spread(profile, samples, cfo, may_reverberate=not has_clean_pilots)
    strength = strength_db(profile, samples, source.rate, cfo)
    own = ranges(profile)
    # A Doppler shift moves a chirp's echo as a delay would.
    slide = (
        2
        * (own.doppler_hz if doppler_hz is None else doppler_hz)
        * SEARCH_SYMBOLS
        / profile.symbol_rate
    )
    is_long = delay and (delay.seconds - own.delay_s) * profile.symbol_rate > slide + _ROUNDING
    is_fast = doppler_hz and doppler_hz > _TOLERANCE * own.doppler_hz
    if not (is_long or is_fast):
        return Spreads(profile, strength_db=strength)
    delay_s, is_diffuse = delay or (own.delay_s / _MARGIN, False)
    needed = Ranges(
        delay_s * (_DIFFUSE_MARGIN if is_diffuse else _MARGIN), (doppler_hz or 0) * _MARGIN
    )
    return Spreads(
        profile,
        delay_s if is_long else None,
        doppler_hz if is_fast else None,
        is_diffuse,
        needed,
        strength,
    )
