"""Where the signal lies in a capture, and whether the capture is sound or I and Q."""

import argparse
import math
from typing import NamedTuple

from ... import link
from ...captures import Recording
from ...captures.recordings import Options, check_rate, open_recording
from ...link.format import (
    MOST_SOUND_RATE,
    bandwidth,
    least_sound_rate,
    sound_profiles,
    sound_shifts,
)
from ...support import checks


class Tuning(NamedTuple):
    """One way to read a recording.

    Attributes:
        name: the profile, as --profile gives it.
        rate: the sample rate, from the flags, or else the file, or else the profile.
        shift: the signal's centre in the recording, in Hz. In sound it is negative for the wrong
            sideband.
        offset: the same, counted for sound from the profile's carrier.
    """

    name: str
    profile: link.Profile
    rate: float
    shift: float
    offset: float


def _stereo_sound_rates(args: argparse.Namespace, profile: link.Profile) -> tuple[float, float]:
    """Return the range of sample rates at which a stereo WAV file is sound."""
    profiles = [profile] if args.profile else sound_profiles().values()
    least = min(least_sound_rate(each, bandwidth(each)) for each in profiles)
    if args.shift is not None or args.swap_iq or (args.sample_rate or 0) > MOST_SOUND_RATE:
        return least, 0  # only with --channels 2
    return least, math.inf if args.profile else MOST_SOUND_RATE


def open_capture(args: argparse.Namespace, profile: link.Profile, skip: int = 0) -> Recording:
    """Open the capture and any other antennas' files. `skip` bytes of a raw file are left out."""
    rates = args.sample_rate is None, _stereo_sound_rates(args, profile)
    options = Options(args.format, args.variable, args.channels, args.antenna, skip, *rates)
    return open_recording([args.capture, *args.also], options)


def _tunings(
    recording: Recording, name: str, profile: link.Profile, args: argparse.Namespace
) -> list[Tuning]:
    rates = (args.sample_rate, recording.sample_rate, profile.sample_rate)
    rate = next(rate for rate in rates if rate is not None)
    check_rate(rate, profile.symbol_rate, profile.sample_rate)
    # Real samples can only be sound, so for them the pulses' roll-off need not fit.
    least = least_sound_rate(profile, profile.symbol_rate if recording.real else bandwidth(profile))
    is_sound = (recording.real or recording.format == "WAV") and rate >= least
    if args.shift is not None:
        shifts = [checks.real("shift", args.shift, -rate / 2, rate / 2)]
    else:
        shifts = sound_shifts(profile)[: 1 + recording.real] if is_sound else [0.0]
    if recording.real and abs(shifts[0]) < profile.symbol_rate / 2:
        if profile.sound_carrier and args.shift is None:
            raise ValueError(
                f"{recording.name} has {rate:.10g} samples a second, and this profile's sound "
                f"needs {least:.10g}: record at a higher rate"
            )
        raise ValueError(
            f"{recording.name} is {'mono' if recording.channels == 1 else recording.format}, so it "
            "is read as sound: give its carrier frequency as --shift HZ, or use a profile for "
            "sound. IQ needs stereo"
        )
    carriers = [
        math.copysign(profile.sound_carrier, shift) * (is_sound and (shift > 0 or recording.real))
        for shift in shifts
    ]
    return [Tuning(name, profile, rate, s, s - c) for s, c in zip(shifts, carriers, strict=True)]


def possible_tunings(
    recording: Recording, profile: link.Profile, args: argparse.Namespace
) -> list[Tuning]:
    """Return the ways to read the recording that the flags leave open, the likeliest first."""
    rate = args.sample_rate or recording.sample_rate or math.inf
    if args.profile or not recording.real or rate > MOST_SOUND_RATE:
        return _tunings(recording, args.profile or "default", profile, args)
    tunings, refusals = [], []
    for name, each in sound_profiles().items():
        try:
            tunings += _tunings(recording, name, each, args)
        except ValueError as error:
            refusals.append(error)
    if not tunings:
        raise refusals[0]
    return tunings
