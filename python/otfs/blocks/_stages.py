"""The modem's stages, for those who want to replace one. A profile sets them all."""

from collections import deque

import numpy as np
import pmt
from gnuradio import gr

from .. import link, phy
from ..link._burst import BurstShape
from ..link._estimator import ChannelEstimator, effective_noise
from ..link._search import PreambleSearch, sanitised
from ..link._synchroniser import Synchroniser
from ..link._transmitter import fill_grid
from ..phy import _checks
from ..phy._documents import PathLike
from ..phy._state import strongest
from ._base import Composite
from ._frames import FrameBlock, Frames, Port
from ._listener import Listener

ProfileLike = link.Profile | PathLike


class pilot_inserter(FrameBlock):
    """Fill each frame's data cells from the input, and add the pilot and its guard."""

    def __init__(self, profile: ProfileLike = "default") -> None:
        profile = link.Profile.load(profile)
        super().__init__("otfs_pilot_inserter", [len(profile.data_cells)], [profile.frame.symbols])
        self._profile = profile

    def process(self, data: Frames, grid: Frames) -> None:
        grid[:] = fill_grid(self._profile, data)


class data_extractor(FrameBlock):
    """Keep each frame's data cells, and drop the pilot and its guard."""

    def __init__(self, profile: ProfileLike = "default") -> None:
        profile = link.Profile.load(profile)
        super().__init__("otfs_data_extractor", [profile.frame.symbols], [len(profile.data_cells)])
        self._cells = profile.data_cells

    def process(self, grid: Frames, data: Frames) -> None:
        data[:] = grid[:, self._cells]


class burst_shaper(FrameBlock):
    """Put the preamble before each modulated frame, shape the pulses, and limit the peak to 1."""

    def __init__(self, profile: ProfileLike = "default") -> None:
        profile = link.Profile.load(profile)
        shape = BurstShape(profile)
        super().__init__("otfs_burst_shaper", [profile.frame.samples], [shape.length])
        self._shape = shape

    def process(self, frames: Frames, bursts: Frames) -> None:
        bursts[:] = self._shape(frames)


class _Synchronisation(Listener):
    def __init__(self, owner: Composite, profile: link.Profile) -> None:
        self._profile, self._synchronise = profile, Synchroniser(profile)
        super().__init__("otfs_synchronizer", owner, profile.sample_rate, [np.complex64])

    def restart(self) -> None:
        super().restart()
        self._search = PreambleSearch(self._profile)
        self._frames: deque[tuple[np.ndarray, dict[str, object]]] = deque()  # with their tags

    def hear(self, samples: np.ndarray, last: bool) -> None:
        for candidate in self._search.push(samples) + (self._search.flush() if last else []):
            if aligned := self._synchronise(candidate):
                tags = self.describe(candidate.position, cfo_hz=float(aligned.cfo[0] * self._rate))
                self._frames.append((aligned.frames[0], tags))

    def waiting(self) -> bool:
        return bool(self._frames)

    def give(self, out: np.ndarray) -> int:
        if not self._frames:
            return 0
        samples, tags = self._frames.popleft()
        for key, value in tags.items():
            self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        count = min(len(out), len(samples))
        out[:count] = samples[:count]
        if count < len(samples):
            self._frames.appendleft((samples[count:], {}))
        return count


class synchronizer(Composite):
    """Find bursts, and give each one's cp_len + N samples: on time, on frequency, of unit power.

    A frame's first sample is tagged sample_position, cfo_hz and, if the source gave it, rx_time.
    """

    def __init__(self, profile: ProfileLike = "default") -> None:
        super().__init__("otfs_synchronizer", [gr.sizeof_gr_complex], [gr.sizeof_gr_complex])
        self._engine = _Synchronisation(self, link.Profile.load(profile))


class channel_estimator(FrameBlock):
    """From synchronised frames of samples, the channel state that a detector block takes.

    Args:
        refinements: how often to detect the frame and estimate again from the decisions.
    """

    def __init__(self, profile: ProfileLike = "default", refinements: int = 0) -> None:
        profile = link.Profile.load(profile)
        self._frame = frame = profile.frame
        super().__init__("otfs_channel_estimator", [frame.samples], [Port.state(frame)])
        self._refinements = _checks.integer("refinements", refinements, 0, 10)
        self._estimator = ChannelEstimator(profile)
        self._detector = phy.Detector("cascade", frame, profile.qam, pilots=profile.pilots)

    def process(self, frames: Frames, state: Frames) -> None:
        frames = sanitised(frames)
        fit = self._estimator.from_pilots(frames)
        for _ in range(self._refinements):
            found = self._detector(
                phy.demodulate(self._frame, frames), fit.paths, effective_noise(fit)
            )
            fit = self._estimator.refine(frames, fit.paths, found.soft)
        phy.pack_state(
            self._frame, strongest(self._frame, fit.paths), effective_noise(fit), out=state
        )
