"""The modem blocks' real samples, for a sound card. An audio rate of 0 means complex baseband."""

from collections.abc import Callable

import numpy as np

from ...captures.recordings import tune_up
from ...link.format import MOST_SOUND_RATE, Profile, least_sound_rate, sound_profiles
from ...support import checks


def check_audio_rate(given: object, profile: Profile) -> float:
    rate = checks.real("audio_rate", given, 0, MOST_SOUND_RATE)
    if rate and not profile.sound_carrier:
        raise ValueError(
            f"audio_rate={rate:g} needs a profile with a sound_carrier, such as "
            f"{', '.join(sound_profiles())}"
        )
    if 0 < rate < (least := least_sound_rate(profile, profile.symbol_rate)):
        raise ValueError(
            f"audio_rate={rate:g} cannot hold this profile's sound: it needs {least:g}"
        )
    return rate


def sample_type(audio_rate: float) -> np.dtype:
    return np.dtype(np.float32 if audio_rate else np.complex64)


def stream_samples(count: int, profile: Profile, audio_rate: float) -> int:
    """Convert a length at the profile's sample rate to one on the block's port."""
    return round(count * audio_rate / profile.sample_rate) if audio_rate else count


def as_sound(
    bursts: Callable[[np.ndarray], np.ndarray], profile: Profile, rate: float, bits: np.ndarray
) -> np.ndarray:
    """Make the bursts for these rows of bits, and tune each alone, so that all have one length."""
    rows = bursts(bits).reshape(len(bits), -1)
    sound = np.zeros((len(rows), stream_samples(rows.shape[1], profile, rate)), np.float32)
    for row, out in zip(rows, sound, strict=True):
        tuned = np.concatenate([*tune_up([row], profile.sample_rate, rate, profile.sound_carrier)])
        out[: len(tuned)] = tuned.real[: len(out)].clip(-1, 1)
    return sound.ravel()
