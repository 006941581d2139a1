"""Turns a candidate into a frame: free of DC, on frequency, on time, and of unit power."""

import numpy as np

from ...phy import _frontend
from ..format._burst import BurstShape
from ..format._profile import Profile
from ._estimate import ChannelEstimator
from ._find import margin
from ._records import Aligned, Candidate

_PILOT_CONTRAST = 9.0  # of the pilot's strongest cell over an average one, for a real burst
_LEAST_PILOT_SHARE = 0.1  # of a weak pilot's energy, which that cell need not exceed
_EDGE_DECAY = 1.2  # nepers a symbol: how fast an echo stops speaking against a cut near it
_IMPULSE = np.ones(1, np.complex64)


class Aligner:
    """The preamble is short and may fall in a fade, so the pilots have the last word.

    Attributes:
        leads: how many samples before the strongest path the frame may start.
    """

    def __init__(self, profile: Profile, estimator: ChannelEstimator) -> None:
        self._profile, self._estimator = profile, estimator
        self._shape = shape = BurstShape(profile)
        self._margin, step = margin(profile), shape.step
        self.leads = np.arange(-2 * step, step * (profile.max_delay + 2) + 1)
        offsets = np.arange(-self._margin, self._margin + 1)  # around that path's pilot
        self._pilot_places = (step * estimator.pilot_places).astype(np.int32)
        self._cut_costs = _cut_costs(offsets / step, self.leads / step, profile.max_delay)
        phases = np.arange(step)[:, None]
        self._in_phase = ((np.abs(offsets) <= 2 * step) & (offsets % step == phases)).astype("f4")
        self._out_of_phase = np.where(-self.leads % step == phases, 0, np.inf)
        energy = abs(profile.pilot_value) ** 2
        self._least_peak = min(_PILOT_CONTRAST, _LEAST_PILOT_SHARE * energy)

    def __call__(self, candidate: Candidate, alias: int = 0, lead: int | None = None) -> Aligned:
        """`alias` moves the carrier by whole pilot rates, which the pilots cannot tell apart."""
        frame, step = self._profile.frame, self._shape.step
        cfo = candidate.cfo + alias / (step * frame.delay_bins)
        baseband = self._baseband(candidate, cfo)
        start = self._margin - (self._best_lead(baseband) if lead is None else lead)
        count = frame.samples + self._profile.max_delay
        # Removing the mean also removed the signal's own. The guard's quiet rows show how much.
        samples = _frontend.take_frame(frame, baseband[start:], step, count, -cfo * step)
        band = self._estimator.doppler_band(samples)
        samples = _frontend.mix_and_filter(samples[None], band.centre / frame.symbols)[0]
        return Aligned(
            candidate,
            samples[: frame.samples],
            samples,
            cfo + band.centre / (step * frame.symbols),
            alias,
            band.peak > self._least_peak,
        )

    def _baseband(self, candidate: Candidate, cfo: float) -> np.ndarray:
        """Matched-filter output, in which the prefix starts at sample `margin`."""
        shape = self._shape
        samples = candidate.samples[shape.frame_start - shape.lead :]
        length = shape.frame_end - shape.frame_start + 2 * self._margin + len(shape.pulse)
        window = np.zeros((1, length), np.complex64)
        np.subtract(
            samples, samples.sum() / np.float32(len(samples)), out=window[0, : len(samples)]
        )
        return _frontend.mix_and_filter(window, cfo, shape.pulse)[0]

    def _best_lead(self, baseband: np.ndarray) -> int:
        """The sampling phase that gathers the most energy, and in it the cheapest cut."""
        offsets = 2 * self._margin + 1
        energy = _frontend.echo_profile(
            baseband, self._pilot_places, _IMPULSE, self._shape.step, offsets
        )
        energy /= energy.max() or 1
        phase = (self._in_phase @ energy**2).argmax()
        # Taking off the floor leaves no reason to prefer one quiet spot to another but distance.
        costs = (energy - energy.min()) @ self._cut_costs + self._out_of_phase[phase]
        return int(self.leads[costs.argmin()])


def _cut_costs(offsets: np.ndarray, leads: np.ndarray, max_delay: int) -> np.ndarray:
    """(offsets, leads), both in symbols: how much energy at an offset speaks against a lead.

    Echoes of pilot and data lie in turn, a window apart, with quiet valleys between. The window's
    ends belong in the valleys, and the strongest path well inside it.
    """
    delay = offsets[:, None] + leads
    from_an_end = np.minimum(np.abs(delay + 0.5), np.abs(delay - max_delay - 0.5))
    left_out = (np.abs(offsets[:, None]) <= 1) & ((delay < 0) | (delay > max_delay))
    return (np.exp(-_EDGE_DECAY * from_an_end) + left_out).astype(np.float32)
