"""Between packets and the bits of a frame's cells: coding, interleaving and scrambling."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...phy._qam import bits_per_symbol
from . import _fec
from ._packet import HEADER_BYTES, MAX_LENGTH, OVERHEAD, Header, Packet
from ._profile import HEADER_CELLS, Profile

_CODED_HEADER_BITS = 2 * (8 * HEADER_BYTES + _fec.TAIL)


def least_snr(qam: int, fec: str) -> float:
    """Below this ratio no packet comes through: Shannon's limit, and the code's gap to it."""
    rate, gap_db = {"none": (1, 3), "conv": (0.5, 2)}[fec]
    return (qam**rate - 1) * 10 ** (gap_db / 10)


def interleaver(count: int) -> np.ndarray:
    """Item i goes to place i * step mod count. A golden-ratio step keeps neighbours far apart."""
    step = count * 382 // 1000
    while math.gcd(step, count) != 1:
        step += 1
    return np.arange(count) * step % count


@cache
def _scrambler_period() -> np.ndarray:
    """c[n] = c[n - 14] xor c[n - 15], after the 15 bits of 0x4A80."""
    bits = np.zeros(32767 + 14, np.uint8)
    bits[:15] = 0x4A80 >> np.arange(14, -1, -1) & 1
    for n in range(15, 32767, 14):
        bits[n : n + 14] = bits[n - 14 : n] ^ bits[n - 15 : n - 1]
    return bits[:32767]


class Coding:
    """For one profile and QAM order. It gives the data cells' bits, and takes a whole frame's LLRs.

    The header rides on the two sign bits of its cells, so it can be read before the order is known.
    """

    def __init__(self, profile: Profile, qam: int) -> None:
        self.qam = qam
        width = bits_per_symbol(qam)
        cells = profile.data_cells[interleaver(len(profile.data_cells))]
        header_cells, body_cells = cells[:HEADER_CELLS], np.sort(cells[HEADER_CELLS:])
        self._header_bits = (header_cells[:, None] * width + np.arange(2)).ravel()
        body_bits = (body_cells[:, None] * width + np.arange(width)).ravel()
        self._body_bits = body_bits[interleaver(len(body_bits))]

        # Bit b of cell q is scrambled by c[6 q + b], so sign bits fare alike at every order.
        symbols = profile.frame.symbols
        self._scrambler = np.resize(_scrambler_period(), (symbols, 6))[:, :width].ravel()
        signs = 1 - 2 * self._scrambler.astype(np.float32)
        self._header_signs, self._body_signs = signs[self._header_bits], signs[self._body_bits]
        # Where each bit of a frame comes from, in (coded header, coded body, one zero).
        self._source = np.full(symbols * width, _CODED_HEADER_BITS + len(body_bits))
        self._source[self._header_bits] = np.arange(2 * HEADER_CELLS) % _CODED_HEADER_BITS
        self._source[self._body_bits] = _CODED_HEADER_BITS + np.arange(len(body_bits))
        data_bits = np.repeat(~profile.pilots.known, width)
        self._source, self._scrambler = self._source[data_bits], self._scrambler[data_bits]

    def _body_bytes(self, fec: str) -> int:
        bits = len(self._body_bits)
        return (bits // 2 - _fec.TAIL if fec == "conv" else bits) // 8

    def capacity(self, fec: str) -> int:
        """The most payload bytes in a packet."""
        return min(self._body_bytes(fec) - OVERHEAD, MAX_LENGTH)

    def encode(self, packets: Sequence[Packet], fec: str) -> np.ndarray:
        def unpacked(blocks: list[bytes], size: int) -> np.ndarray:
            joined = b"".join(block.ljust(size, b"\0") for block in blocks)
            return np.unpackbits(np.frombuffer(joined, np.uint8).reshape(len(blocks), size), axis=1)

        headers = [
            Header(self.qam, fec, len(packet.payload), packet.sequence) for packet in packets
        ]
        body = unpacked(
            [p.body(h) for p, h in zip(packets, headers, strict=True)], self._body_bytes(fec)
        )
        body = _fec.encode(body) if fec == "conv" else body
        bits = np.zeros((len(packets), _CODED_HEADER_BITS + len(self._body_bits) + 1), np.uint8)
        bits[:, :_CODED_HEADER_BITS] = _fec.encode(
            unpacked([h.to_bytes() for h in headers], HEADER_BYTES)
        )
        bits[:, _CODED_HEADER_BITS : _CODED_HEADER_BITS + body.shape[1]] = body
        return bits.take(self._source, axis=1) ^ self._scrambler

    def decode_header(self, llr: np.ndarray) -> bytes:
        """From one frame's LLRs."""
        # Limiting the LLRs lets the code outvote a detector that assumed the wrong order.
        repeated = (llr.take(self._header_bits) * self._header_signs).clip(-8, 8)
        combined, rest = repeated[:_CODED_HEADER_BITS], repeated[_CODED_HEADER_BITS:]
        combined[: len(rest)] += rest
        return np.packbits(_fec.decode(combined[None])).tobytes()

    def decode_body(self, llr: np.ndarray, header: Header) -> Packet | None:
        """From one frame's LLRs."""
        if header.length > self.capacity(header.fec):
            return None
        ratios = llr.take(self._body_bits) * self._body_signs
        count = 8 * self._body_bytes(header.fec)
        bits = (
            _fec.decode(ratios[None, : 2 * (count + _fec.TAIL)])
            if header.fec == "conv"
            else ratios[:count] > 0
        )
        return Packet.from_body(header, np.packbits(bits).tobytes())
