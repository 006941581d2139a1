"""What sets the profiles for sound apart."""

import math

from ...phy import constants
from ._profile import Profile, bandwidth, built_in_names

MOST_SOUND_RATE = 384e3  # samples a second, of the fastest sound cards
_SSB_TOP_HZ, _LEAST_MISTUNING_HZ = 3000, 20


def sound_profiles() -> dict[str, Profile]:
    """The built-in profiles that have a sound carrier, by name. `room` is the first."""
    each = {name: Profile.load(name) for name in ("room", *built_in_names())}
    return {name: profile for name, profile in each.items() if profile.sound_carrier}


def least_sound_rate(profile: Profile, width_hz: float) -> float:
    """Return the least sample rate that holds this much of the profile's sound."""
    return 2 * profile.sound_carrier + width_hz if profile.sound_carrier else math.inf


def is_for_reverberation(profile: Profile) -> bool:
    """Whether its window of taps is long enough for a room's countless weak echoes."""
    return profile.framing == "packet" and profile.max_delay + 1 > constants.LONG_WINDOW


def is_for_ssb(profile: Profile) -> bool:
    """Whether its sound fits an SSB radio's passband, and it allows for a radio's mistuning."""
    top_hz = profile.sound_carrier + bandwidth(profile) / 2
    is_tolerant = profile.max_cfo >= _LEAST_MISTUNING_HZ
    return bool(profile.sound_carrier) and top_hz <= _SSB_TOP_HZ and is_tolerant


def sound_shifts(profile: Profile) -> list[float]:
    """The frequencies at which to look for it in real samples, in Hz.

    A receiver on the wrong sideband mirrors the spectrum, which puts it at minus the carrier.
    """
    return [profile.sound_carrier, *[-profile.sound_carrier] * is_for_ssb(profile)]
