"""The modem's stages, for those who want to replace one. A profile sets them all."""

from __future__ import annotations

import numpy as np
from gnuradio import gr

from ... import link, phy
from ...link.format import BurstShape, ImpulseFormat, ProfileLike, check_gap, fill_grid, format_of
from ...link.receiver import aligning_reader
from ...link.receiver.search import Cleaner
from ...link.receiver.stages import Reception, estimator_for
from ...phy.channel import strongest
from ...phy.estimate.frontend import sanitised
from ...support import checks
from ..runtime import Composite, FrameBlock, Frames, Port
from ._listener import BurstListener, Listener
from ._metadata import Metadata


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
    """Put the preamble before each modulated frame, shape the pulses, and keep the peak below 1.

    For burst format 2 it also spreads the pilot, and cancels the peaks.

    Args:
        gap: as for `transmitter`.
    """

    def __init__(self, profile: ProfileLike = "default", gap: int = 0) -> None:
        profile = link.Profile.load(profile)
        shape = BurstShape(profile)
        length = shape.length + check_gap(gap)
        super().__init__("otfs_burst_shaper", [profile.frame.samples], [length])
        self._shape = shape

    def process(self, frames: Frames, bursts: Frames) -> None:
        bursts[:, : self._shape.length] = self._shape(frames)
        bursts[:, self._shape.length :] = 0


class _Cleaning(Listener):
    def __init__(self, owner: Composite, profile: link.Profile) -> None:
        self._cleaner = Cleaner(profile)
        super().__init__("otfs_cleaner", owner, [np.complex64])

    def restart(self) -> None:
        super().restart()
        self._cleaner.reset()

    def take(self, samples: np.ndarray, first: int, last: bool) -> None:
        for tag in self.get_tags_in_range(0, first, first + samples.shape[1]):
            self.add_item_tag(0, tag)
        if len(cleaned := self._cleaner(samples[0], last)):
            self._waiting.append((cleaned, {}))


class cleaner(Composite):
    """Suppress tones, narrow signals, adjacent channels, impulse noise and IQ imbalance.

    This is the receiver block's first stage. Samples and tags keep their places, and a clean stream
    passes unchanged. While there is interference it holds up to a quarter of a burst back.
    """

    def __init__(self, profile: ProfileLike = "default") -> None:
        super().__init__("otfs_cleaner", [gr.sizeof_gr_complex], [gr.sizeof_gr_complex])
        self._engine = _Cleaning(self, link.Profile.load(profile))


class _Synchronising(BurstListener):
    def __init__(self, owner: Composite, profile: link.Profile) -> None:
        super().__init__("otfs_synchronizer", owner, aligning_reader(profile), [np.complex64])

    def accept(self, reception: Reception, metadata: Metadata) -> None:
        aligned, estimate = reception.attempt.aligned, reception.attempt.estimate
        frame = aligned.estimator.with_impulses(aligned.frame, estimate)
        self._waiting.append((frame, metadata))


class synchronizer(Composite):
    """Find bursts, and give each one's frame.samples: on time, on frequency, of unit power.

    In either burst format, the frame holds the echoes of `profile.pilots`. Its first sample is
    tagged sample_position, snr_db, cfo_hz and, if known, rx_time.
    """

    def __init__(self, profile: ProfileLike = "default") -> None:
        super().__init__("otfs_synchronizer", [gr.sizeof_gr_complex], [gr.sizeof_gr_complex])
        self._engine = _Synchronising(self, link.Profile.load(profile))


class channel_estimator(FrameBlock):
    """Estimate the channel of each synchronised frame, as the state that a detector block takes.

    Args:
        refinements: how often to detect the frame and estimate again from the decisions.
    """

    def __init__(self, profile: ProfileLike = "default", refinements: int = 0) -> None:
        profile = link.Profile.load(profile)
        self._frame = frame = profile.frame
        super().__init__("otfs_channel_estimator", [frame.samples], [Port.state(frame)])
        self._refinements = checks.integer("refinements", refinements, 0, 10)
        self._estimator = estimator_for(format_of(profile, ImpulseFormat.number))
        self._detector = phy.Detector("cascade", frame, profile.qam, pilots=profile.pilots)

    def process(self, frames: Frames, state: Frames) -> None:
        samples = sanitised(frames)

        def detect(paths: phy.Paths, noise_var: np.ndarray) -> np.ndarray:
            received = phy.demodulate(self._frame, samples, padding=True)
            return self._detector(received, paths, noise_var).soft

        for i, estimate in enumerate(self._estimator.iterate(samples, detect, self._refinements)):
            paths = strongest(self._frame, estimate.paths)
            phy.pack_state(self._frame, paths, estimate.effective_noise, out=state[i : i + 1])
