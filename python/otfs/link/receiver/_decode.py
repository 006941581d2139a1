"""The judges of an attempt: a packet has its CRCs, and a raw frame only its misfit."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ... import phy
from ...phy._qam import ORDERS, bits_per_symbol
from ...phy._smoother import Estimate
from ..format import _fec
from ..format._coding import Coding
from ..format._packet import HEADER_BYTES, Header, header_version
from ..format._profile import Profile
from ._estimate import ChannelEstimator
from ._records import Aligned, Verdict

_CLEAR_PREAMBLE = 30.0  # a score that noise never reaches
_MOST_MISFIT = 1 / 3  # an SNR of 2: this alone tells a raw frame from interference


class Judge(Protocol):
    def opening(self, aligned: Aligned) -> Verdict:
        """What is known before any detection."""

    def read_header(self, known: Verdict, llr: np.ndarray) -> Verdict:
        """Find the QAM order, from LLRs that were made for the profile's."""

    def __call__(
        self, known: Verdict, found: phy.Detection, aligned: Aligned, estimate: Estimate
    ) -> Verdict:
        """Judge a detection that was made for the order that `known` has."""

    def prefers(self, new: Verdict, old: Verdict) -> bool: ...


class PacketDecoder:
    """Reads headers and bodies from a frame's LLRs."""

    def __init__(self, profile: Profile) -> None:
        self._qam = profile.qam
        self._codings = {qam: Coding(profile, qam) for qam in ORDERS}
        _fec.decoder(8 * HEADER_BYTES)  # says now if gr-fec is missing

    def opening(self, aligned: Aligned) -> Verdict:
        return Verdict(vouched=aligned.candidate.score > _CLEAR_PREAMBLE)

    def read_header(self, known: Verdict, llr: np.ndarray) -> Verdict:
        data = self._codings[self._qam].decode_header(llr)
        version, header = header_version(data), Header.from_bytes(data)
        return Verdict(
            header.qam if header else None, known.vouched or bool(version), version, header
        )

    def read_body(self, known: Verdict, llr: np.ndarray) -> Verdict:
        assert known.header
        return replace(known, packet=self._codings[known.header.qam].decode_body(llr, known.header))

    def __call__(
        self, known: Verdict, found: phy.Detection, aligned: Aligned, estimate: Estimate
    ) -> Verdict:
        return self.read_body(known, found.llr)

    def prefers(self, new: Verdict, old: Verdict) -> bool:
        """Only failures are tried again, so any attempt with a header is at least as good."""
        return bool(new.version)


class MisfitJudge:
    """Believes the decisions that explain the most of the frame."""

    def __init__(self, profile: Profile, estimator: ChannelEstimator) -> None:
        self._profile, self._estimator = profile, estimator

    def opening(self, aligned: Aligned) -> Verdict:
        return Verdict(self._profile.qam)

    def read_header(self, known: Verdict, llr: np.ndarray) -> Verdict:
        return known

    def __call__(
        self, known: Verdict, found: phy.Detection, aligned: Aligned, estimate: Estimate
    ) -> Verdict:
        misfit = self._estimator.misfit(aligned.frame, estimate, found.hard)
        by_cell = found.bits.reshape(-1, bits_per_symbol(self._profile.qam))
        return replace(
            known,
            vouched=known.vouched or misfit < _MOST_MISFIT,
            bits=by_cell[self._profile.data_cells].ravel(),
            misfit=misfit,
        )

    def prefers(self, new: Verdict, old: Verdict) -> bool:
        return new.misfit < old.misfit
