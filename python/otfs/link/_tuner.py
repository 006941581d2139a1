"""Brings a capture's samples to the profile's centre frequency and sample rate."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..phy import _checks
from ..phy._frontend import mix_and_filter
from ._profile import Profile
from ._search import sanitised

MAX_OVERSAMPLING = 1000


class Tuner:
    """Args:
    sample_rate: the capture's.
    shift_hz: where in the capture the signal is centred, after any swap.
    swap_iq: exchange I and Q, which mirrors the spectrum.
    """

    def __init__(
        self, profile: Profile, sample_rate: float, shift_hz: float = 0, swap_iq: bool = False
    ) -> None:
        most = MAX_OVERSAMPLING * profile.sample_rate
        if not profile.symbol_rate <= sample_rate <= most:
            raise ValueError(
                f"a sample rate of {sample_rate:g} cannot hold this profile's signal: it must be "
                f"from {profile.symbol_rate:g} to {most:g} samples a second"
            )
        self._shift = (
            _checks.real("shift", shift_hz, -sample_rate / 2, sample_rate / 2) / sample_rate
        )
        self._swap = swap_iq
        self._resampler = None
        if sample_rate != profile.sample_rate:
            soxr = _checks.need("soxr", "resampling")
            self._resampler = soxr.ResampleStream(sample_rate, profile.sample_rate, 2, "float32")

    def __call__(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        turns = 0.0
        for chunk in chunks:
            if self._shift or self._resampler:  # filters would spread a NaN
                chunk = sanitised(chunk)
            if self._swap:
                chunk = chunk.conj()  # the same but for a quarter turn
            if self._shift:
                chunk = mix_and_filter(chunk[None], self._shift)[0]
                chunk *= np.complex64(np.exp(-2j * np.pi * turns))
                turns = (turns + self._shift * len(chunk)) % 1
            yield self._resampled(chunk, last=False)
        yield self._resampled(np.empty(0, np.complex64), last=True)

    def _resampled(self, chunk: np.ndarray, last: bool) -> np.ndarray:
        if self._resampler is None:
            return chunk
        pairs = self._resampler.resample_chunk(chunk.view(np.float32).reshape(-1, 2), last=last)
        return np.ascontiguousarray(pairs).reshape(-1).view(np.complex64)
