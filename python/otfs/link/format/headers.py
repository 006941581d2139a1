"""A burst's header in each format, as the 256 bits that are sent."""

import binascii
from functools import cache
from typing import NamedTuple

import numpy as np

from ...phy.codes import reed_muller
from ...phy.grid import ORDERS
from . import convolutional
from ._codes import LDPC_RATES
from ._profile import HEADER_CELLS

# The version of repair packets and stations' frames, which older receivers must not take for data.
EXTENDED_VERSION = 3
_CODES = {1: ("none", "conv"), 2: ("none", *LDPC_RATES, "conv")}
_CODED_BITS = 2 * (64 + convolutional.TAIL)  # in a header of format 1
_MODE_BITS, _DIGIT_BITS, _DIGITS = 8, 6, 4  # format 2 sends the sequence number as digits
LEAST_MATCH = 0.36  # the least correlation of mode word and LLRs; noise exceeds it once in 200
_CLEAR = 0.9  # the share of the mode word's bits that must agree, to report a later format
_LEAST_FIT = 0.75  # the mode word's correlation with its soft bits, over what those predict
_SURE = 6.0  # the log odds of a digit against the next likeliest, from which it is trusted
MOST_LLR = 8  # clipping lets the code overrule a detector that assumed the wrong QAM order


class Header(NamedTuple):
    """What a burst says before its body is decoded.

    Attributes:
        code: "none", "conv", or the rate of an LDPC code.
        sequence: None if it was not received reliably. Format 2's body has it too.
        length: the payload's bytes, in format 1. Format 2 has that in the body.
        is_extended: its version is EXTENDED_VERSION, although the burst has format 2's shape.
    """

    burst_format: int
    qam: int
    code: str
    sequence: int | None
    length: int = 0
    is_extended: bool = False

    def to_bytes(self) -> bytes:
        """What the body's CRC covers: all of format 1's header, and format 2's mode."""
        order, code = ORDERS.index(self.qam), _CODES[self.burst_format].index(self.code)
        if self.burst_format == 2:
            return bytes([self.is_extended << 5 | order << 3 | code])
        assert self.sequence is not None
        fields = bytes([1 << 4 | order << 2 | code])
        fields += self.length.to_bytes(2, "big") + self.sequence.to_bytes(3, "big")
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")


class Reading(NamedTuple):
    version: int = 0  # the format that the header names, or 0 if it is unreadable
    header: Header | None = None  # None if unreadable, or of an unknown format or mode


def from_bytes(data: bytes) -> Reading:
    """Parse the 8 bytes of a header of format 1."""
    if binascii.crc_hqx(data, 0xFFFF):
        return Reading()
    version, order, code = data[0] >> 4, data[0] >> 2 & 3, data[0] & 3
    if version != 1 or order >= len(ORDERS) or code >= len(_CODES[1]):
        return Reading(version)
    length, sequence = int.from_bytes(data[1:3], "big"), int.from_bytes(data[3:6], "big")
    return Reading(1, Header(1, ORDERS[order], _CODES[1][code], sequence, length))


_MODE_WORDS, _DIGIT_WORDS = reed_muller.words(_MODE_BITS), reed_muller.words(_DIGIT_BITS)
WORD_LENGTHS = [_MODE_WORDS.shape[1], *[_DIGIT_WORDS.shape[1]] * _DIGITS]
_DIGIT_SHIFTS = _DIGIT_BITS * np.arange(_DIGITS)[::-1]


def _byte_rows(headers: list[Header]) -> np.ndarray:
    joined = b"".join(header.to_bytes() for header in headers)
    return np.frombuffer(joined, np.uint8).reshape(len(headers), -1)


def encode_convolutional(headers: list[Header]) -> np.ndarray:
    """Format 1's (headers, 256) bits: the coded bits, repeated to fill them."""
    coded = convolutional.encode(np.unpackbits(_byte_rows(headers), axis=1))
    return coded.take(np.arange(2 * HEADER_CELLS), axis=1, mode="wrap")


def decode_convolutional(llr: np.ndarray) -> Reading:
    llr = np.minimum(np.maximum(llr, -MOST_LLR), MOST_LLR)
    combined, repeated = llr[:_CODED_BITS], llr[_CODED_BITS:]
    combined[: len(repeated)] += repeated
    return from_bytes(np.packbits(convolutional.decode(combined[None])).tobytes())


def encode_reed_muller(headers: list[Header]) -> np.ndarray:
    """Format 2's (headers, 256) bits: a word for the mode, and one for each digit."""
    sequences = np.array([header.sequence for header in headers])
    digits = sequences[:, None] >> _DIGIT_SHIFTS & len(_DIGIT_WORDS) - 1
    modes = _MODE_WORDS[_byte_rows(headers)[:, 0]]
    return np.hstack([modes, _DIGIT_WORDS[digits].reshape(len(headers), -1)])


def fits_poorly(header: Header, llr: np.ndarray) -> bool:
    """Return whether format 2's mode word disagrees with its LLRs far more than they predict.

    At a carrier that is a pilot rate out, the word turns into a fair likeness of another.
    """
    word = _MODE_WORDS[header.to_bytes()[0]]
    soft = np.tanh(llr[: len(word)] / 2)
    return bool(soft @ (2.0 * word - 1) < _LEAST_FIT * (soft @ soft))


@cache
def of_mode(mode: int) -> Header | None:
    """Format 2's header without its sequence number, or None if the mode is unknown."""
    later, order, code = mode >> 5, mode >> 3 & 3, mode & 7
    if 2 + later > EXTENDED_VERSION or order >= len(ORDERS):
        return None
    return Header(2, ORDERS[order], _CODES[2][code], None, 0, bool(later))


def of_words(words: list[tuple[int, float, float, float]]) -> Reading:
    """Read format 2's header from its decoded Reed-Muller words."""
    (mode, match, _, agreement), *digits = words
    if not match > LEAST_MATCH:
        return Reading()
    version, header = 2 + (mode >> 5), of_mode(mode)
    if not header:
        # With no CRC here, only a clear match tells a later format from a damaged word.
        return Reading(version if agreement > _CLEAR else 0)
    sequence = 0
    for digit, _, log_odds, _ in digits:
        if not log_odds > _SURE:
            return Reading(version, header)
        sequence = sequence << _DIGIT_BITS | digit
    return Reading(version, Header(2, header.qam, header.code, sequence, 0, header.is_extended))


def decode_reed_muller(llr: np.ndarray) -> Reading:
    return of_words(reed_muller.decode(np.asarray(llr, np.float32), WORD_LENGTHS, MOST_LLR))
