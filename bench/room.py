"""Acoustic channels: rooms, recorded by a moving microphone with its own sample clock."""

import numpy as np
import soxr
from scipy.signal import oaconvolve

SOUND_SPEED = 343.0  # m/s
# A room is one impulse response for each of these cosines, of the angle between an echo's direction
# and the microphone's motion. In a diffuse field they are equally likely.
COSINES = (np.arange(12) + 0.5) / 6 - 1


def heard(
    sound: np.ndarray,
    rate: float,
    seed: int,
    snr_db: float = 20,
    speed: float = 0.3,
    ppm: float = 100,
) -> np.ndarray:
    """Return the direct sound plus 12 echoes, up to 10 ms later, of about the same total power.

    The microphone moves at `speed` in m/s, and each path comes from its own direction, so each is
    stretched in time by its own factor. The SNR is over the noise in all of the sound card's band.
    """
    rng = np.random.default_rng(seed)
    delays = np.r_[0, rng.uniform(0.0005, 0.01, 11), 0.01]
    gains = np.r_[1, rng.choice([-1, 1], 12) * 0.45 * np.exp(-delays[1:] / 0.01)]
    cosines = np.r_[rng.choice([-1, 1]), rng.uniform(-1, 1, 12)]
    out = np.zeros(int(1.002 * len(sound) + 0.7 * rate))
    middle = len(sound) / 2 * speed / SOUND_SPEED  # so that `delays` hold halfway through
    for delay, gain, cosine in zip(delays, gains, cosines, strict=True):
        stretched = soxr.resample(sound, 1e6, 1e6 + ppm + 1e6 * cosine * speed / SOUND_SPEED)
        out[round((0.3 + delay) * rate - cosine * middle) :][: len(stretched)] += gain * stretched
    level = np.sqrt(np.sum(out**2) / len(sound))
    return 0.1 * (out / level + 10 ** (-snr_db / 20) * rng.normal(size=len(out)))


def decaying_noise(rt60_s: float, direct_db: float, rate: float, seed: int) -> np.ndarray:
    """A room whose echoes are noise that decays by 60 dB in `rt60_s`, from 3 ms on.

    `direct_db` is the direct sound's energy over that of all echoes.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(int(rt60_s * rate)) / rate
    room = rng.normal(size=(len(COSINES), len(t))) * 10 ** (-3 * t / rt60_s) * (t > 0.003)
    room /= np.linalg.norm(room)
    room[rng.integers(len(COSINES)), 0] = 10 ** (direct_db / 20)
    return room


def image_sources(rt60_s: float, direct_db: float, rate: float, seed: int) -> np.ndarray:
    """A random box-shaped room from pyroomacoustics, with arguments as in `decaying_noise`.

    The direct sound is turned up or down, as by a loudspeaker that points elsewhere.
    """
    import pyroomacoustics as pra

    rng = np.random.default_rng(seed)
    size = rng.uniform([5, 4, 2.6], [8, 6, 3.4]) * max(rt60_s / 0.5, 1) ** 0.8
    absorption, order = pra.inverse_sabine(rt60_s, size)
    box = pra.ShoeBox(size, materials=pra.Material(absorption), max_order=order)
    speaker, microphone = rng.uniform(0.15, 0.85, (2, 3)) * size
    box.add_source(speaker)
    box.add_microphone(microphone)
    box.image_source_model()
    offsets = box.sources[0].images.T - microphone
    metres, motion = np.linalg.norm(offsets, axis=1), rng.normal(size=3)
    cosines = offsets @ motion / metres / np.linalg.norm(motion)
    rows = np.abs(cosines[:, None] - COSINES).argmin(axis=1)
    places = np.rint((metres - metres.min()) / SOUND_SPEED * rate).astype(int)
    room, kept = np.zeros((len(COSINES), int(rt60_s * rate))), places < int(rt60_s * rate)
    np.add.at(room, (rows[kept], places[kept]), (box.sources[0].damping[0] / metres)[kept])
    room[:, 0] = 0
    room /= _size_in_band(room.sum(axis=0), rate)
    room[rows[metres.argmin()], 0] = 10 ** (direct_db / 20)
    return room


def _size_in_band(response: np.ndarray, rate: float) -> float:
    """The RMS gain from 1 to 4 kHz. Image sources all have one sign, and so pile up at 0 Hz."""
    hz = np.fft.rfftfreq(len(response), 1 / rate)
    return np.sqrt(np.mean(np.abs(np.fft.rfft(response)[(hz > 1e3) & (hz < 4e3)]) ** 2))


def recorded(
    sound: np.ndarray,
    rate: float,
    room: np.ndarray,
    seed: int,
    snr_db: float = 25,
    speed: float = 0.03,
    ppm: float = 100,
    power: float | None = None,
) -> np.ndarray:
    """Return the sound as heard in a room, with 0.5 s before it. See `heard` for the settings.

    The SNR is that of a sound of this `power`, by default its own mean power.
    """
    out = np.zeros(int(1.002 * (len(sound) + room.shape[1]) + rate))
    for response, cosine in zip(room, COSINES, strict=True):
        ratio = 1 + 1e-6 * ppm + cosine * speed / SOUND_SPEED
        stretched = soxr.resample(oaconvolve(sound, response), 1e6, 1e6 * ratio)
        out[int(rate / 2) :][: len(stretched)] += stretched
    level = np.sqrt(np.sum(out**2) / len(sound) * (power / np.mean(sound**2) if power else 1))
    noise = np.random.default_rng([seed, 1]).normal(size=len(out))
    return 0.1 * (out / level + 10 ** (-snr_db / 20) * noise)
