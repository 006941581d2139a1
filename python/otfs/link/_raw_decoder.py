"""From candidates to the bits of frames that have no header, code or CRC."""

from collections.abc import Sequence

import numpy as np

from .. import phy
from ..phy._qam import bits_per_symbol
from ._decoder import Burst, FrameDecoder
from ._profile import Profile
from ._search import Candidate
from ._synchroniser import Synchroniser

_REFINEMENTS = 4


class RawDecoder(FrameDecoder):
    def __init__(self, profile: Profile, kind: str) -> None:
        super().__init__(profile)
        self._synchroniser = Synchroniser(profile)
        self._chosen = self._detector(kind, profile.qam)

    def __call__(self, candidates: Sequence[Candidate]) -> list[Burst]:
        return [burst for burst in map(self._decode, candidates) if burst]

    def _decode(self, candidate: Candidate) -> Burst | None:
        aligned = self._synchroniser(candidate)
        if aligned is None:
            return None
        fit = self._estimator.from_pilots(aligned.frames)
        found, misfit = self._synchroniser.detect(self._chosen, aligned.frames, fit)
        for _ in range(_REFINEMENTS):
            better = self._estimator.refine(aligned.frames, fit.paths, found.soft)
            again, less = self._synchroniser.detect(self._chosen, aligned.frames, better)
            if less[0] >= misfit[0]:  # refining takes the data to be white, and these need not be
                break
            fit, found, misfit = better, again, less
        burst = self._burst(aligned, 0, fit.paths, misfit[0], found.soft[0])
        bits = found.bits.reshape(-1, bits_per_symbol(self._profile.qam))
        burst._bits = bits[self._profile.data_cells].ravel()
        burst.payload = np.packbits(burst._bits).tobytes()
        burst._received = phy.demodulate(self._profile.frame, aligned.frames[0])
        return burst
