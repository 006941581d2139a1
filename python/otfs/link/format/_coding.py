"""Between packets and the bits of a frame's cells, in one format, QAM order and code."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...phy.codes import ldpc
from ...phy.grid import bits_per_symbol
from . import _cells, convolutional
from ._codes import LDPC_RATES, rate_of
from ._formats import format_of
from ._packet import EXTENDED, MAX_LENGTH, OVERHEAD, Packet
from ._profile import HEADER_CELLS, Profile
from .headers import Header

_HANDLING, _VITERBI = 4, 3  # the cost of unpacking a body and of Viterbi, in LDPC iterations


def _body_bytes(profile: Profile, qam: int, code: str) -> int:
    bits = (len(profile.data_cells) - HEADER_CELLS) * bits_per_symbol(qam)
    return (int(bits * rate_of(code)) - convolutional.TAIL * (code == "conv")) // 8


def capacity(profile: Profile, burst_format: int, qam: int, code: str) -> int:
    """The most payload bytes in a packet. Below 1, the grid is too small for this code."""
    return min(_body_bytes(profile, qam, code) - OVERHEAD[burst_format], MAX_LENGTH)


class Decoded(NamedTuple):
    """A body's packet, or else what an LDPC decoder learnt from it.

    Attributes:
        extrinsic: the decoder's extrinsic LLRs, for the whole frame.
        bit_error_rate: the share of its bits that it expects to be wrong.
        work: LDPC iterations * body bits / N.
    """

    packet: Packet | None = None
    extrinsic: np.ndarray | None = None
    bit_error_rate: float = 0
    work: float = 0


class Coding:
    """Encodes packets into the data cells' bits, and decodes them from a whole frame's LLRs."""

    def __init__(self, profile: Profile, burst_format: int, qam: int, code: str) -> None:
        self._profile, self._mode, self._code = profile, (burst_format, qam, code), code
        self._format = format_of(profile, burst_format)
        self.capacity = capacity(profile, burst_format, qam, code)
        self._width, self._bytes = bits_per_symbol(qam), _body_bytes(profile, qam, code)
        self._header = _cells.header_field(profile, qam)
        self._body = _cells.body_field(profile, qam, code in LDPC_RATES)
        self._density = len(self._body.places) / profile.frame.symbols

    @cached_property
    def _blocks(self) -> list[ldpc.Block]:
        return ldpc.make_blocks(8 * self._bytes, len(self._body.places), self._width)

    @cached_property
    def field_decoder(self) -> Any:
        """The LDPC kernel, which reads the body from a whole frame's LLRs."""
        frame_bits = self._profile.frame.symbols * self._width
        return ldpc.field_decoder(self._blocks, self._body.places, self._body.signs, frame_bits)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bit of the data cells: its index in (header, body, 0), and its scrambler bit."""
        places = np.concatenate([self._header.places, self._body.places])
        source = np.full(self._profile.frame.symbols * self._width, len(places))
        source[places] = np.arange(len(places))
        data = _cells.Field(
            np.flatnonzero(np.repeat(~self._profile.pilots.known, self._width)), self._width
        )
        return source[data.places], (data.signs < 0).astype(np.uint8)

    def encode(self, packets: Sequence[Packet]) -> np.ndarray:
        headers = [
            Header(*self._mode, p.sequence, len(p.payload), bool(p.flags & EXTENDED))
            for p in packets
        ]
        joined = b"".join(
            p.body(h).ljust(self._bytes, b"\0") for p, h in zip(packets, headers, strict=True)
        )
        data = np.unpackbits(np.frombuffer(joined, np.uint8).reshape(len(packets), -1), axis=1)
        first = len(self._header.places)
        bits = np.zeros((len(packets), first + len(self._body.places) + 1), np.uint8)
        bits[:, :first] = self._format.encode_headers(headers)
        if self._code in LDPC_RATES:
            for word, row in zip(data, bits, strict=True):
                ldpc.encode_word(self._blocks, word, row[first:-1])
        else:
            coded = convolutional.encode(data) if self._code == "conv" else data
            bits[:, first : first + coded.shape[1]] = coded
        source, flips = self._layout
        return bits.take(source, axis=1) ^ flips

    def decode(self, llr: np.ndarray, header: Header) -> Decoded:
        if self.capacity < max(header.length, 1):
            return Decoded()
        if self._code in LDPC_RATES:
            return self.of_ldpc(header, *self.field_decoder.decode(llr, ldpc.ITERATIONS))
        count, ratios = 8 * self._bytes, self._body.read(llr)
        coded = ratios[None, : 2 * (count + convolutional.TAIL)]
        bits = convolutional.decode(coded) if self._code == "conv" else ratios[:count] > 0
        work = (_HANDLING + _VITERBI * (self._code == "conv")) * self._density
        return Decoded(Packet.from_body(header, np.packbits(bits).tobytes()), work=work)

    def of_ldpc(
        self,
        header: Header,
        body: bytes,
        iterations: int,
        bit_errors: float,
        extrinsic: np.ndarray | None,
    ) -> Decoded:
        """Interpret what `field_decoder` returned."""
        work = (_HANDLING + iterations) * self._density
        if packet := Packet.from_body(header, body):
            return Decoded(packet, None, 0, work)
        return Decoded(None, extrinsic, bit_errors / (8 * self._bytes), work)
