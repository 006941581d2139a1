"""Detects a delay or Doppler spread beyond the profile's ranges, and suggests a profile for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import link
from ...link.format import (
    SEARCH_SYMBOLS,
    Ranges,
    built_in_for,
    is_for_reverberation,
    is_for_ssb,
    ranges,
    settings_for,
    sound_profiles,
)
from ...link.receiver.measure import delay_spread, doppler_spread_hz, strength_db
from ...link.receiver.search import Cleaner
from ..common.radio_flags import hertz, seconds
from ._input import Input
from ._log import Log

_LOSSY_SAMPLES = 1 << 17  # on a link with losses, up to twice this many samples are measured
_MIN_BURSTS = 3  # on any link, twice this many frames are measured if the excerpt has them
_MARGIN = 1.1  # a suggested profile's ranges are this many times the measured spreads
_DIFFUSE_MARGIN = 2.2  # the same factor for reverberation, whose tail is hidden in the noise
_DELAY_TOLERANCE = 0.7  # the error allowed for in the measured delay spread, in symbols
_DOPPLER_TOLERANCE = 1.03  # the error allowed for in the measured Doppler spread, as a factor
_SHORTFALL_DB = 8  # a larger loss of SNR than a channel at the edge of the ranges causes
_MAX_OUTSIDE_SHARE = 0.01  # more power than this outside the delay window confirms long echoes
_GOOD_DB = 15  # a link above this SNR that loses no packets is not measured


def _describe_ranges(profile: link.Profile) -> str:
    delay_s, doppler_hz = ranges(profile)
    return f"which covers {seconds(delay_s)} and ±{hertz(doppler_hz)}"


def _attainable(profile: link.Profile, least: Ranges, wanted: Ranges) -> Ranges:
    """Return the ranges nearest to `wanted` that some profile covers, and no less than `least`."""
    for share in 0.7 ** np.arange(16):
        needed = Ranges(*(max(a, share * b) for a, b in zip(least, wanted, strict=True)))
        if settings_for(profile, needed):
            return needed
    return least


def for_longer_echoes(profile: link.Profile) -> str | None:
    """The next slower built-in profile for rooms. A reverberant tail cannot be measured well."""
    if not profile.sound_carrier or is_for_ssb(profile):
        return None
    least_s = _MARGIN * ranges(profile).delay_s
    fitting = {
        name: ranges(other).delay_s
        for name, other in sound_profiles().items()
        if is_for_reverberation(other) and ranges(other).delay_s > least_s
    }
    return min(fitting, key=fitting.__getitem__, default=None)


@dataclass(frozen=True)
class Spreads:
    """A link's measured delay and Doppler spreads, and the profiles that would cover them.

    Attributes:
        delay_s, doppler_hz: each spread if it exceeds the profile's range, and otherwise None.
        is_diffuse: whether the echoes fade into the noise, and so last longer than `delay_s`.
        needed: the ranges that a profile should have, or None if the present one suffices.
        built_in: the name of a built-in profile that has those ranges, if any.
        settings: the settings of a new profile that has those ranges, if any.
        strength_db: the signal's power over the noise alone, without interference from its echoes.
        shortfall_db: how far the measured SNR is below that, if only some packets arrive.
    """

    profile: link.Profile
    delay_s: float | None = None
    doppler_hz: float | None = None
    is_diffuse: bool = False
    needed: Ranges | None = None
    built_in: str | None = None
    settings: dict[str, Any] | None = None
    strength_db: float | None = None
    shortfall_db: float = 0

    def lines(self) -> list[str]:
        if not self.needed:
            if not self.shortfall_db > _SHORTFALL_DB:
                return []
            return [
                f"the SNR reads {self.shortfall_db:.0f} dB less than the signal's strength: look "
                "for weak echoes or Doppler beyond the profile's ranges, or distortion"
            ]
        own, lines = ranges(self.profile), []
        if self.delay_s:
            at_least = "at least " if self.is_diffuse else ""
            lines.append(
                f"the echoes last {at_least}{seconds(self.delay_s)}, beyond "
                f"this profile's delay range of {seconds(own.delay_s)}"
            )
        if self.doppler_hz:
            lines.append(
                f"the Doppler shifts reach ±{hertz(self.doppler_hz)}, beyond this profile's "
                f"Doppler range of ±{hertz(own.doppler_hz)}"
            )
        if self.built_in:
            covers = _describe_ranges(link.Profile.load(self.built_in))
            lines.append(f"give both ends --profile {self.built_in}, {covers}")
        if self.settings:
            covers = _describe_ranges(link.Profile(**self.settings))
            lead = "or" if self.built_in else "give both ends"
            lines.append(f"{lead} a new profile file, {covers}:")
            lines += (f"  {key} = {value:.10g}" for key, value in self.settings.items())
        elif not self.built_in:
            lines.append("no profile was found that covers both this delay and this Doppler")
        return lines

    def values(self) -> dict[str, Any] | None:
        return self.needed and {
            "delay_us": self.delay_s and 1e6 * self.delay_s,
            "doppler_hz": self.doppler_hz,
            "built_in": self.built_in,
            "settings": self.settings,
        }


def measure(log: Log, source: Input, profile: link.Profile) -> Spreads:
    """Measure the spreads, from the capture's loudest excerpt and the last bursts found."""
    cfo_hz, snr_db = log.means()
    is_good = (snr_db or 0) > _GOOD_DB or is_for_reverberation(profile)
    if profile.framing == "raw" or (log.good and not log.losses and is_good):
        return Spreads(profile)
    most = _LOSSY_SAMPLES if log.losses or not log.good else 0
    count = max(most, _MIN_BURSTS * profile.samples_per_symbol * profile.frame.samples)
    excerpt = source.antennas[log.best_antenna].excerpt()
    tuned = np.concatenate([*source.tune([excerpt], source.shift, source.swap_iq)])
    samples = Cleaner(profile)(tuned[: 2 * count], last=True)
    cfo = (cfo_hz or 0) / profile.sample_rate
    doppler_hz = doppler_spread_hz(profile, log.frames)
    has_clean_pilots = doppler_hz is not None or (log.frames and log.pilot_snr_db() > _GOOD_DB)
    delay = delay_spread(profile, samples, cfo, may_reverberate=not has_clean_pilots)
    strength = strength_db(profile, samples, source.rate, cfo)
    own = ranges(profile)
    # A Doppler shift moves a chirp's correlation peak as a delay would, by up to `slide` symbols.
    max_doppler_hz = own.doppler_hz if doppler_hz is None else doppler_hz
    slide = 2 * max_doppler_hz * SEARCH_SYMBOLS / profile.symbol_rate
    spills = log.frames and np.median([each.outside for each in log.frames]) > _MAX_OUTSIDE_SHARE
    is_confirmed = spills and not (doppler_hz or 0) > own.doppler_hz
    uncertainty = _DELAY_TOLERANCE if is_confirmed else slide + _DELAY_TOLERANCE
    is_long = delay and (delay.seconds - own.delay_s) * profile.symbol_rate > uncertainty
    is_fast = doppler_hz and doppler_hz > _DOPPLER_TOLERANCE * own.doppler_hz
    if not (is_long or is_fast):
        has_some_losses = log.good and log.losses and strength is not None and snr_db is not None
        shortfall_db = (strength or 0) - (snr_db or 0) if has_some_losses else 0
        return Spreads(profile, strength_db=strength, shortfall_db=shortfall_db)
    delay_s, is_diffuse = delay or (own.delay_s / _MARGIN, False)
    delay_s_needed = delay_s * (_DIFFUSE_MARGIN if is_diffuse else _MARGIN)
    # A spread that could not be measured keeps as much of its present range as possible. With
    # reverberation, though, the Doppler range is given up for the delay range.
    least = Ranges(delay_s_needed if is_long else 0, (doppler_hz or 0) * _MARGIN)
    wanted = Ranges(delay_s_needed, own.doppler_hz if doppler_hz is None and not is_diffuse else 0)
    needed = _attainable(profile, least, wanted)
    return Spreads(
        profile,
        delay_s=delay_s if is_long else None,
        doppler_hz=doppler_hz if is_fast else None,
        is_diffuse=is_diffuse,
        needed=needed,
        built_in=(is_diffuse and for_longer_echoes(profile)) or built_in_for(profile, needed),
        settings=settings_for(profile, needed),
        strength_db=strength,
    )
