"""The delay and Doppler spreads that a profile can carry, and a profile for given ones."""

import math
from typing import Any, NamedTuple

from ._profile import (
    MAX_DELAY_BINS,
    MAX_GUARD,
    Profile,
    built_in_names,
    doppler_bin_hz,
    has_full_guard,
)
from ._sound import is_for_ssb

# These were measured with reflectors on the very edges of the ranges: see `./run bench ranges`.
_TAIL_SYMBOLS = 2  # the part of the window of taps that the pulses' tails take up
_SPARE_BINS = 4.5  # Doppler bins between the band's two ends, for the pilots to tell them apart
_LEAST_SHARE, _MOST_SHARE = 0.35, 0.85  # the Doppler band's width, as a share of the pilot rate
_MOST_SHARE_OPEN = 0.75  # the same, if no pilot precedes the first slot's data
# The length of a suggested profile's slot, in guards. The pilot takes two of those.
_LEAST_GUARDS, _ROOMY_GUARDS = 3, 5


class Ranges(NamedTuple):
    """A delay spread, from first echo to last, and a Doppler shift either way from the centre."""

    delay_s: float
    doppler_hz: float


def limits(profile: Profile) -> Ranges:
    """The grid's outer limits: the window of taps, and half the pilot rate, where they alias."""
    doppler_hz = doppler_bin_hz(profile) * profile.doppler_bins / 2
    return Ranges(profile.max_delay / profile.symbol_rate, doppler_hz)


def prefix_repeats_pilot(profile: Profile) -> bool:
    """Whether the last slot's pilot also comes before the frame, so pilots enclose the data."""
    needed = profile.delay_bins - profile.pilot_delay + profile.max_delay
    return profile.prefix == "frame" and profile.cp_len >= needed


def ranges(profile: Profile) -> Ranges:
    """The spreads within which the receiver works, wherever the reflectors lie."""
    tails = _TAIL_SYMBOLS if profile.samples_per_symbol > 1 else 0
    most = _MOST_SHARE if prefix_repeats_pilot(profile) else _MOST_SHARE_OPEN
    share = min(max(1 - _SPARE_BINS / profile.doppler_bins, _LEAST_SHARE), most)
    if not has_full_guard(profile):  # then the paths must lie within half of the guard
        share = min(share, profile.guard_doppler / 2 / profile.doppler_bins)
    return Ranges(
        max(profile.max_delay - tails, 0) / profile.symbol_rate, share * limits(profile).doppler_hz
    )


def holds(profile: Profile, needed: Ranges) -> bool:
    return all(own >= wanted for own, wanted in zip(ranges(profile), needed, strict=True))


def built_in_for(profile: Profile, needed: Ranges) -> str | None:
    """The built-in profile nearest in sample rate that holds these ranges, in the same medium."""
    fitting = {
        name: other
        for name in built_in_names()
        if holds(other := Profile.load(name), needed)
        and bool(other.sound_carrier) == bool(profile.sound_carrier)
        and is_for_ssb(other) == is_for_ssb(profile)
    }
    return min(
        fitting,
        key=lambda name: abs(math.log(fitting[name].sample_rate / profile.sample_rate)),
        default=None,
    )


def settings_for(profile: Profile, needed: Ranges) -> dict[str, Any] | None:
    """The TOML keys of a similar profile that holds these ranges, or None if there is none."""
    scales = [2.0**-n for n in range(8)] + [2.0, 4.0, 8.0] * (not profile.sound_carrier)
    for scale in scales:
        rate = profile.symbol_rate * scale
        least_guard = math.ceil(needed.delay_s * rate) + _TAIL_SYMBOLS
        most_rows = (
            min(_MOST_SHARE * rate / (2 * needed.doppler_hz + 1e-9), MAX_DELAY_BINS) // 8 * 8
        )
        # It keeps the present guard where there is room.
        guard = max(least_guard, min(profile.guard_delay, int(most_rows) // _ROOMY_GUARDS))
        rows = int(min(max(profile.delay_bins, 8 * guard), most_rows))
        if guard > MAX_GUARD or rows < _LEAST_GUARDS * guard:
            continue
        for slots in (16, 32, 64, 128):
            settings = {
                "sample_rate": profile.sample_rate * scale,
                "samples_per_symbol": profile.samples_per_symbol,
                "rolloff": profile.rolloff,
                "sound_carrier": profile.sound_carrier,
                "delay_bins": rows,
                "doppler_bins": slots,
                "guard_delay": guard,
                "max_cfo": min(profile.max_cfo, 0.1 * rate),
            }
            if (slots == 128 or 1.3 * rows * slots >= profile.frame.symbols) and _is_usable(
                settings, needed
            ):
                usual = Profile()
                return {
                    key: value
                    for key, value in settings.items()
                    if value != getattr(usual, key)
                    or (key == "max_cfo" and scale * profile.symbol_rate != usual.symbol_rate)
                }
    return None


def _is_usable(settings: dict[str, Any], needed: Ranges) -> bool:
    try:
        return holds(Profile(**settings), needed)
    except ValueError:
        return False
