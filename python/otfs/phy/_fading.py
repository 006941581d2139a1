"""Physical channels: a standard delay profile, seen from a moving vehicle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support import _checks
from ._delay_profiles import PROFILES
from ._frame import Frame, check_frame
from ._paths import Paths, check_delay, propagate, rayleigh, trusted_paths

LIGHT = 299_792_458.0  # m/s
LIGHT_KMH = LIGHT * 3.6
LINE_OF_SIGHT_COSINE = 0.7  # TR 38.901 puts the steady ray at 0.7 of the largest Doppler shift
MAX_SPREAD_SAMPLES = 1000
SUBCARRIER_HZ = 15e3  # the sample rate over L, where an app is told none


def sinc_taps(delays: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole delays and weights, both (paths, length), of Kaiser-windowed sincs.

    To be causal they add a delay of length / 2 - 1 samples to every path.
    """
    whole = np.floor(delays).astype(int)[:, None] + np.arange(length)
    offset = whole - (length // 2 - 1) - delays[:, None]
    weights = np.sinc(offset) * np.i0(
        length / 2.7 * np.sqrt(np.maximum(1 - (2 * offset / length) ** 2, 0))
    )
    return whole, weights


@dataclass(frozen=True)
class Fading:
    """A 3GPP channel model of unit mean power, with fractional delays.

    Args:
        model: EPA, EVA, ETU, or TDL-A to TDL-E.
        carrier_hz: with the speed, sets the largest Doppler shift.
        speed_kmh: of the receiver.
        sample_rate: in samples a second.
        delay_spread_ns: the RMS delay spread of the TDL models.
    """

    model: str = "EVA"
    carrier_hz: float = 5.9e9
    speed_kmh: float = 360.0
    sample_rate: float = 2e6
    delay_spread_ns: float = 300.0

    _FRAME_TAPS = 8

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", _checks.choice("channel model", self.model, PROFILES))
        _checks.real("carrier_hz", self.carrier_hz, 0, 1e13)
        _checks.real("speed_kmh", self.speed_kmh, 0, 1e6)
        _checks.real("sample_rate", self.sample_rate, 1, 1e11)
        _checks.real("delay_spread_ns", self.delay_spread_ns, 0, 1e9)
        if self.max_doppler_hz > self.sample_rate / 2:
            raise ValueError(
                f"speed_kmh={self.speed_kmh:g} shifts the carrier by {self.max_doppler_hz:g} Hz, "
                f"more than half of sample_rate={self.sample_rate:g}"
            )
        if _delays(self).max() > MAX_SPREAD_SAMPLES:
            raise ValueError(
                f"{self.model} spans {_delays(self).max():.0f} samples at sample_rate="
                f"{self.sample_rate:g}, above the limit of {MAX_SPREAD_SAMPLES}"
            )

    @property
    def max_doppler_hz(self) -> float:
        """The shift of a ray that comes from straight ahead."""
        return self.carrier_hz * self.speed_kmh / LIGHT_KMH

    @property
    def max_delay(self) -> int:
        """The largest delay that `draw` gives, in samples: the prefix must be this long."""
        return int(_delays(self).max()) + self._FRAME_TAPS - 1

    def check(self, frame: Frame) -> None:
        """Raise ValueError unless this channel fits the frame."""
        check_delay(check_frame(frame), self.max_delay)

    def draw(self, frame: Frame, frames: int, rng: np.random.Generator) -> Paths:
        """Independent channels for `frames` frames.

        Each reflector gets a Rayleigh gain and one random angle of arrival, which over many frames
        gives the Jakes spectrum. Its fractional delay is spread over 8 paths, 3 samples late.
        """
        self.check(frame)
        shape = (_checks.integer("frames", frames, 0, 2**40), 3 * len(_delays(self)))
        size, phase, angle = np.split(_checks.generator(rng).random(shape), 3, axis=1)
        gain, cosine = rayleigh(1 - size, phase), np.cos(np.pi * angle)
        if PROFILES[self.model].line_of_sight:
            gain[:, 0], cosine[:, 0] = np.exp(2j * np.pi * phase[:, 0]), LINE_OF_SIGHT_COSINE
        delay, weights = sinc_taps(_delays(self), self._FRAME_TAPS)
        # Symbols fill the whole band, where a short sinc droops: restore each path's energy.
        weights *= _amplitudes(self)[:, None] / np.linalg.norm(weights, axis=1, keepdims=True)
        doppler = cosine * self.max_doppler_hz * frame.symbols / self.sample_rate
        return Paths(
            (gain[..., None] * weights).reshape(frames, delay.size),
            delay.ravel(),
            np.repeat(doppler, self._FRAME_TAPS, axis=1),
        )


def fading_for(
    frame: Frame | None,
    model: str | None,
    speed: float | None,
    carrier: float,
    sample_rate: float | None,
    delay_spread: float,
) -> Fading:
    """From the apps' flags, with defaults for those left open. It must fit any `frame`."""
    if frame and sample_rate is None:
        sample_rate = SUBCARRIER_HZ * frame.delay_bins
    named = {
        "carrier": carrier,
        "speed": Fading.speed_kmh if speed is None else speed,
        "sample_rate": sample_rate,
        "delay_spread": delay_spread,
    }
    # As floats, since a sweep names its random numbers by a setting's text.
    fading = Fading(model or Fading.model, *(_checks.real(n, v, 0) for n, v in named.items()))
    if frame:
        fading.check(frame)
    return fading


def _delays(fading: Fading) -> np.ndarray:
    """Of each reflector, in samples."""
    profile = PROFILES[fading.model]
    unit_ns = fading.delay_spread_ns if profile.scalable else 1
    return np.array(profile.delays) * (unit_ns * 1e-9 * fading.sample_rate)


def _amplitudes(fading: Fading) -> np.ndarray:
    powers = 10 ** (np.array(PROFILES[fading.model].powers_db) / 10)
    return np.sqrt(powers / powers.sum())


class FadingStream:
    """One endless realisation of a `Fading` channel, the same however the stream is cut.

    Each reflector is a sum of rays of equal strength, which arrive from evenly spread angles.
    """

    RAYS, TAPS, BLOCK = 16, 16, 2048
    LATENCY = TAPS // 2 - 1

    def __init__(self, fading: Fading, rng: np.random.Generator, rays: int = RAYS) -> None:
        self.delays = _delays(fading)
        shape = (len(self.delays), rays)
        angles = np.pi * (np.arange(rays) + rng.random(shape)) / rays
        self.gains = (
            np.exp(2j * np.pi * rng.random(shape)) * _amplitudes(fading)[:, None] / np.sqrt(rays)
        )
        cosines = np.cos(angles)
        if PROFILES[fading.model].line_of_sight:
            self.gains[0] = self.gains[0, 0] / np.sqrt(rays)
            cosines[0] = LINE_OF_SIGHT_COSINE
        self._cosines = cosines

        whole, weights = sinc_taps(self.delays, self.TAPS)
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self._frame = Frame(self.BLOCK, 1, int(whole.max()))
        self._delay = np.repeat(whole, rays, axis=0).astype(np.int32).reshape(1, -1)
        self._set_shifts(fading)
        self._position = 0  # of the block that is being filled
        self._held = np.zeros(self._frame.cp_len, np.complex64)  # its history and its samples

    def _set_shifts(self, fading: Fading) -> None:
        self._fading = fading
        self.shifts = self._cosines * fading.max_doppler_hz / fading.sample_rate  # cycles a sample
        self._doppler = np.repeat(self.shifts * self.BLOCK, self.TAPS).astype(np.float32)[None]

    def follow(self, fading: Fading) -> None:
        """Take on its speed, with no jump in any ray's phase."""
        if fading is not self._fading:
            before, now = self.shifts, self._position + len(self._held) - self._frame.cp_len
            self._set_shifts(fading)
            self.gains = self.gains * np.exp(2j * np.pi * ((before - self.shifts) * now % 1))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The next stretch of output, as long as the input."""
        out = np.empty(len(samples), np.complex64)
        history, done = self._frame.cp_len, 0
        while done < len(samples):
            start = len(self._held)
            count = min(len(samples) - done, self._frame.samples - start)
            self._held = np.concatenate([self._held, samples[done : done + count]])
            block = np.zeros(self._frame.samples, np.complex64)
            block[: start + count] = self._held
            now = self.gains * np.exp(2j * np.pi * (self.shifts * self._position % 1))
            gain = (now[..., None] * self.weights[:, None]).astype(np.complex64).reshape(1, -1)
            paths = trusted_paths(gain, self._delay, self._doppler)
            out[done : done + count] = propagate(self._frame, block, paths)[start : start + count]
            done += count
            if len(self._held) == self._frame.samples:
                self._held, self._position = self._held[-history:], self._position + self.BLOCK
        return out
