"""Turns candidates into frames: DC removed, on frequency, on time, and of unit power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..phy._frontend import mix_and_filter
from ._burst import BurstShape
from ._estimator import ChannelEstimator
from ._profile import Profile
from ._search import Candidate, margin
from ._smoother import power

_PILOT_CONTRAST = 9.0  # of the pilot's strongest cell over an average one, for a real burst


@dataclass(frozen=True)
class Aligned:
    frames: np.ndarray  # (bursts, cp_len + N)
    position: np.ndarray  # of each burst's first sample, by its strongest path
    cfo: np.ndarray  # cycles a sample
    has_pilot: np.ndarray


class Aligner:
    """The preamble is short and may fall in a fade, so the pilots have the last word."""

    def __init__(self, profile: Profile, estimator: ChannelEstimator) -> None:
        self._profile, self._estimator = profile, estimator
        self._shape = shape = BurstShape(profile)
        self._margin = margin(profile)
        # The frame may start `lead` samples before the strongest path, for any lead in this range.
        self.leads = np.arange(-2 * shape.step, shape.step * (profile.max_delay + 2) + 1)
        self._offsets = np.arange(-self._margin, self._margin + 1)  # around that path's pilot
        self._cut_costs = self._costs()

    def _costs(self) -> np.ndarray:
        """(offsets, leads): how much energy at an offset speaks against a lead.

        Echoes of pilot and data lie in turn, a window apart, with quiet valleys between. The
        window's ends belong in the valleys, and the strongest path well inside it.
        """
        step = self._shape.step
        place = (self._offsets[:, None] + self.leads) / step
        last = self._profile.max_delay
        distance = np.minimum(np.abs(place + 0.5), np.abs(place - last - 0.5))
        outside = (np.abs(self._offsets[:, None]) <= step) & ((place < 0) | (place > last))
        return (np.exp(-1.2 * distance) + outside).astype(np.float32)

    def __call__(
        self, candidates: Sequence[Candidate], alias: int = 0, lead: int | None = None
    ) -> Aligned:
        """`alias` moves the carrier by whole pilot rates, which the pilots cannot tell apart."""
        profile, step = self._profile, self._shape.step
        frame, estimator = profile.frame, self._estimator
        cfo = np.array([c.cfo for c in candidates]) + alias / (step * frame.delay_bins)
        baseband = self._baseband(candidates, cfo)

        places = self._margin + step * estimator.pilot_places + self._offsets[:, None]
        echoes = baseband.take(places, axis=1)
        energy = power(echoes).mean(axis=2)
        leads = self._best_leads(energy) if lead is None else np.full(len(cfo), lead)
        frames = np.stack(
            [
                row[self._margin - at :: step][: frame.samples]
                for row, at in zip(baseband, leads, strict=True)
            ]
        )
        self._remove_dc(frames, cfo * step)
        level = np.sqrt(power(frames).mean(axis=1, keepdims=True))
        frames *= 1 / np.maximum(level, np.float32(1e-18))

        spectrum = estimator.smoother.spectrum(estimator.sampled_taps(frames))
        centre, _ = estimator.smoother.band(spectrum, estimator.smoother.noise_floor(spectrum))
        return Aligned(
            mix_and_filter(frames, centre / frame.symbols),
            np.array([c.position for c in candidates]),
            cfo + centre / (step * frame.symbols),
            spectrum.max(axis=(1, 2)) > min(_PILOT_CONTRAST, 0.1 * abs(profile.pilot_value) ** 2),
        )

    def _baseband(self, candidates: Sequence[Candidate], cfo: np.ndarray) -> np.ndarray:
        """Matched-filter output, in which the prefix starts at sample `margin`."""
        shape = self._shape
        first = shape.frame_start - shape.lead
        length = shape.frame_end - shape.frame_start + 2 * self._margin + len(shape.pulse)
        windows = np.zeros((len(candidates), length), np.complex64)
        for window, candidate in zip(windows, candidates, strict=True):
            samples = candidate.samples[first:]
            np.subtract(samples, samples.mean(), out=window[: len(samples)])
        return mix_and_filter(windows, cfo, shape.pulse)

    def _best_leads(self, energy: np.ndarray) -> np.ndarray:
        """The sampling phase that gathers the most energy, and in it the cheapest cut."""
        step = self._shape.step
        near = np.abs(self._offsets) <= 2 * step
        phases = np.stack(
            [(energy[:, near & (self._offsets % step == p)] ** 2).sum(axis=1) for p in range(step)]
        )
        allowed = -self.leads % step == phases.argmax(axis=0)[:, None]
        # Taking off the floor leaves no reason to prefer one quiet spot to another but distance.
        cost = (energy - energy.min(axis=1, keepdims=True)) @ self._cut_costs
        return self.leads[np.where(allowed, cost, np.inf).argmin(axis=1)]

    def _remove_dc(self, frames: np.ndarray, cfo: np.ndarray) -> None:
        """Removing the mean also removed the signal's own. The guard's quiet rows show how much."""
        frame = self._profile.frame
        rows, slots = frame.delay_bins, frame.doppler_bins
        along = np.exp(-2j * np.pi * np.outer(cfo, np.arange(rows))).astype(np.complex64)
        across = np.exp(-2j * np.pi * np.outer(cfo * rows, np.arange(-1, slots))).astype(
            np.complex64
        )
        tone = (across[:, :, None] * along[:, None, :]).reshape(len(frames), -1)
        grid = frames[:, frame.cp_len :].reshape(-1, slots, rows)
        means = (across[:, None, 1:].conj() @ grid)[:, 0] * along.conj() / slots
        energy = power(grid).mean(axis=1)
        weights = 1 / (energy + 1e-6 * energy.mean(axis=1, keepdims=True) + 1e-30)
        tone *= ((means * weights).sum(axis=1) / weights.sum(axis=1))[:, None]
        covered = min(frame.samples, tone.shape[1])
        frames[:, -covered:] -= tone[:, -covered:]
