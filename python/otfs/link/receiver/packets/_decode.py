"""Reads a packet's header and body from a frame's LLRs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ....phy.grid import ORDERS, bits_per_symbol
from ...format import (
    BurstFormat,
    Coding,
    Decoded,
    Packet,
    Profile,
    WordFormat,
    convolutional,
    header_field,
    needs_viterbi,
    rate_of,
)
from ...format.headers import Header, Reading, fits_poorly
from ..stages import DECODING, Verdict


@dataclass(slots=True)
class PacketVerdict(Verdict):
    """How far a packet could be read.

    Attributes:
        version: the burst format that a readable header names, which may be a later one, or 0.
        packet: set once its CRC holds.
        extrinsic: the LLRs of the frame's bits from an LDPC decoder that failed.
        bit_error_rate: the share of that decoder's bits that it expects to be wrong.
        is_header_doubtful: the body failed, and the header may be the misreading of another.
        is_combined: the packet decoded only once earlier copies of the burst were added.
    """

    version: int = 0
    header: Header | None = None
    packet: Packet | None = None
    extrinsic: np.ndarray | None = None
    bit_error_rate: float = 0
    is_header_doubtful: bool = False
    is_combined: bool = False

    @property
    def is_final(self) -> bool:
        return self.packet is not None

    @property
    def prior(self) -> np.ndarray | None:
        return self.extrinsic

    @property
    def failure_probability(self) -> float:
        if not (self.bit_error_rate and self.header):
            return 0
        # Fitted to the highest bit error rates from which turbo rounds recovered a word.
        hopeless = 0.33 - 0.25 * float(rate_of(self.header.code))
        return min(max(2 * self.bit_error_rate / hopeless - 1, 0), 1)

    def replaces(self, old: PacketVerdict, is_stronger: bool) -> bool:
        """True for a stronger detector, a surer header, or one with no rise in LDPC bit errors."""
        if (
            not is_stronger
            and self.version
            and old.version
            and self.is_header_doubtful != old.is_header_doubtful
        ):
            return old.is_header_doubtful
        is_better = not old.bit_error_rate or self.bit_error_rate < old.bit_error_rate
        return is_stronger or (bool(self.version) and is_better)


class PacketDecoder:
    """Each method takes the verdict so far, and returns a new one."""

    def __init__(self, profile: Profile) -> None:
        self._header_fields = {  # by the number of a frame's LLRs
            profile.frame.symbols * bits_per_symbol(qam): header_field(profile, qam)
            for qam in ORDERS
        }
        self._coding = lru_cache(maxsize=8)(partial(Coding, profile))
        if needs_viterbi(profile):
            convolutional.decoder(64)  # raises now if gr-fec is missing

    def read_header(
        self, known: PacketVerdict, llr: np.ndarray, burst_format: BurstFormat
    ) -> PacketVerdict:
        """The LLRs may have been made for any QAM order, since a header lies in the sign bits."""
        if burst_format.needs_viterbi and not convolutional.is_installed(warn=known.is_real_burst):
            return known
        reading = burst_format.decode_header(self._header_fields[len(llr)].read(llr))
        return self.with_header(known.is_real_burst, reading)

    @staticmethod
    def with_header(is_real_burst: bool, reading: Reading) -> PacketVerdict:
        version, header = reading
        # Format 2's header has no CRC, so only a clear sequence number shows that it is real.
        is_sure = header.sequence is not None if header else bool(version)
        return PacketVerdict(is_real_burst or is_sure, version, header)

    def coding(self, header: Header) -> Coding:
        return self._coding(header.burst_format, header.qam, header.code)

    def read_body(
        self, known: PacketVerdict, llr: np.ndarray, copies_llr: np.ndarray | None = None
    ) -> tuple[PacketVerdict, float]:
        """Also returns the price of the work. The LLRs must be for the header's QAM order.

        `copies_llr`, from earlier copies of the burst, are added, and then count as extrinsic.
        """
        header = known.header
        assert header
        if header.code == "conv" and not convolutional.is_installed(warn=known.is_real_burst):
            return known, 0
        if copies_llr is None:
            return self.with_body(known, llr, self.coding(header).decode(llr, header))
        verdict, price = self.with_body(
            known, llr, self.coding(header).decode(llr + copies_llr, header)
        )
        verdict.is_combined = verdict.packet is not None
        if verdict.extrinsic is not None:
            verdict.extrinsic = verdict.extrinsic + copies_llr
        return verdict, price

    def with_body(
        self, known: PacketVerdict, llr: np.ndarray, decoded: Decoded
    ) -> tuple[PacketVerdict, float]:
        header, (packet, extrinsic, bit_error_rate, work) = known.header, decoded
        assert header
        is_real = known.is_real_burst or packet is not None
        verdict = PacketVerdict(is_real, known.version, header, packet, extrinsic, bit_error_rate)
        if packet is None and header.burst_format == WordFormat.number:
            verdict.is_header_doubtful = fits_poorly(
                header, self._header_fields[len(llr)].read(llr)
            )
        return verdict, DECODING * work
