"""One setting of the link, and the frames that a seed gives it. This is what workers run."""

import hashlib
import time
from dataclasses import dataclass

import numpy as np

from .. import phy
from ..phy._paths import noise_variance, white_noise
from ..phy._qam import bits_per_symbol, count_errors
from . import _ofdm, _statistics
from ._contenders import Contender, detector_for
from ._statistics import Tally

_CHUNK_SYMBOLS = 256 * 84  # part of what a seed means: changing it changes every result


@dataclass(frozen=True)
class Setting:
    frame: phy.Frame
    channel: phy.Reflectors | phy.Fading
    qam: int
    snr_db: float

    @property
    def chunk(self) -> int:
        """Frames are drawn so many at a time, each chunk from its own random stream."""
        return max(_CHUNK_SYMBOLS // self.frame.symbols, 1)

    def columns(self) -> dict[str, str | float | int | None]:
        drawn = self.channel if isinstance(self.channel, phy.Reflectors) else None
        fading = self.channel if isinstance(self.channel, phy.Fading) else None
        drawn_name = "fractional" if drawn and drawn.fractional else "paper"
        physical = ("speed_kmh", "carrier_hz", "sample_rate", "delay_spread_ns")
        return {
            "delay_bins": self.frame.delay_bins,
            "doppler_bins": self.frame.doppler_bins,
            "qam": self.qam,
            "snr_db": self.snr_db,
            "channel": fading.model if fading else drawn_name,
            "max_delay": self.channel.max_delay,
            **{name: getattr(drawn, name, None) for name in ("paths", "max_doppler")},
            **{name: getattr(fading, name, None) for name in physical},
        }

    @property
    def key(self) -> str:
        return " ".join(
            f"{name}={value}" for name, value in self.columns().items() if value is not None
        )


@dataclass(frozen=True)
class Plan:
    """What all of a sweep's settings share."""

    contenders: tuple[Contender, ...]
    seed: int
    frame_errors: int
    max_frames: int
    weights: phy.Weights | None = None


@dataclass(frozen=True)
class Counts:
    frames: int
    bound: float  # summed over the frames
    tallies: tuple[Tally, ...]

    def __add__(self, other: "Counts") -> "Counts":
        tallies = tuple(a + b for a, b in zip(self.tallies, other.tallies, strict=True))
        return Counts(self.frames + other.frames, self.bound + other.bound, tallies)


def run_frames(plan: Plan, setting: Setting, first: int, stop: int) -> tuple[list[Counts], float]:
    """Frames from `first` up to `stop`, counted a chunk at a time, and the seconds taken."""
    size, began = setting.chunk, time.perf_counter()
    counts = [
        _run_chunk(plan, setting, start // size, slice(max(first - start, 0), stop - start))
        for start in range(first - first % size, stop, size)
    ]
    return counts, time.perf_counter() - began


def _run_chunk(plan: Plan, setting: Setting, index: int, part: slice) -> Counts:
    frame, qam, noise_var = setting.frame, setting.qam, noise_variance(setting.snr_db)
    name = int.from_bytes(hashlib.sha256(setting.key.encode()).digest()[:8], "big")
    rng = np.random.default_rng([plan.seed, name, index])
    bits = rng.integers(0, 2, (setting.chunk, frame.symbols * bits_per_symbol(qam)), np.uint8)
    sent = phy.qam_map(bits[part], qam)
    paths = setting.channel.draw(frame, setting.chunk, rng)[part]
    noise = white_noise(rng, (setting.chunk, frame.symbols), noise_var)[part]
    received = phy.demodulate(frame, phy.propagate(frame, phy.modulate(frame, sent), paths)) + noise

    tallies = []
    for contender in plan.contenders:
        if detector := detector_for(contender, frame, qam, plan.weights):
            decided = detector(received, paths, noise_var).hard
        else:
            decided = _ofdm.equalised(frame, sent, paths, noise)
        tallies.append(Tally.of(*count_errors(sent, decided, qam)))
    if isinstance(setting.channel, phy.Reflectors) and not setting.channel.fractional:
        energy = np.square(np.abs(paths.gain), dtype=float).sum(axis=1)  # the paths are orthogonal
    else:
        energy = _statistics.channel_energy(frame, paths)
    return Counts(len(sent), float(_statistics.bound(energy, noise_var, qam).sum()), tuple(tallies))
