"""An HF path between two SSB radios, from one's audio input to the other's output."""

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

PASSBAND_HZ = 300, 2700
NOISE_BAND_HZ = 3000  # the bandwidth in which HF modems state their SNR


def _rayleigh(hz: np.ndarray, spread_hz: float, rng: np.random.Generator) -> np.ndarray:
    """A gain of mean power 1, with a Gaussian Doppler spectrum that is two deviations wide."""
    shape = np.exp(-((hz / spread_hz) ** 2))
    white = rng.normal(size=(len(hz), 2)).view(complex)[:, 0] / np.sqrt(2)
    return fft(white * shape / np.linalg.norm(shape))


def heard(
    sound: np.ndarray,
    rate: float,
    seed: int,
    snr_db: float,
    delay_ms: float = 2,
    spread_hz: float = 1,
    off_tune_hz: float = 0,
    power: float | None = None,
) -> np.ndarray:
    """Watterson's two fading paths, a mistuned receiver, noise, and both radios' filters.

    The SNR is `power`, by default the sound's mean power, over the noise in 3 kHz. There is a
    second of noise before the sound, and at least as much after it.
    """
    rng, count = np.random.default_rng(seed), next_fast_len(len(sound) + 2 * int(rate))
    hz, t = fftfreq(count, 1 / rate), np.arange(count) / rate
    passes = (hz >= PASSBAND_HZ[0]) & (hz <= PASSBAND_HZ[1])
    sent = 2 * passes * fft(np.pad(sound, (int(rate), 0)), count)
    faded = sum(
        ifft(sent * np.exp(-2j * np.pi * hz * delay)) * _rayleigh(hz, spread_hz, rng) / np.sqrt(2)
        for delay in (0, delay_ms / 1e3)
    )
    power = power or float(np.mean(sound**2))
    noise = rng.normal(size=count) * np.sqrt(power * rate / 2 / NOISE_BAND_HZ / 10 ** (snr_db / 10))
    audio = (faded * np.exp(2j * np.pi * off_tune_hz * t)).real + noise
    out = ifft(2 * passes * fft(audio)).real
    return 0.1 * out / out.std()
