"""Adds up the LLRs of a burst's failed copies, which is known as Chase combining.

A weak header often hides the sequence number, so copies are recognised by their soft bits,
tanh(LLR / 2). For copies of one burst, two soft bits' product has the same mean as the product
of their squares. The ratio of those two sums, the agreement, is therefore near 1 at any SNR. It is
near 0 for unrelated bursts, and about 0.7 for different packets with the same payload.
"""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....phy.estimate.frontend import compare_soft_bits
from ...format.headers import Header
from ..stages import COMPARING, KEEPING, SEARCHING, Attempt, Budget
from ._decode import PacketVerdict
from ._reader import PacketReader

MOST_COPIES, _MOST_BYTES = 2048, 1 << 25  # failed bursts that are kept, and their LLRs' size
_LLR_STEP = 0.25  # a kept LLR is a multiple of this, in one byte
# A first search correlates so many soft bits. Between unrelated bursts, the deviation is 1 / 32.
_SAMPLED, _LEAST_CORRELATION = 1024, 0.14
_MOST_COMPARED, _MOST_ADDED = 6, 3  # earlier bursts that are compared whole, and that are added
_LEAST_AGREEMENT, _SURE_AGREEMENT = 0.5, 0.83  # to try decoding, and to go on with turbo rounds
_MOST_AGREEMENT = 1.25  # above it the two have the same noise too, so that the sum gains nothing
_AGREEMENT_SPREAD = 0.12  # how far below the best a further copy's may be
_RESERVE = -0.5  # it gains more than any retry, so it may run the budget into debt
_UNKNOWN = -1  # for a sequence number


class _Copy(NamedTuple):
    header: Header
    position: int
    llr: np.ndarray


# The soft bit of each kept LLR, in units of 1 / 127. It is indexed by the LLR's byte.
_SOFT = np.rint(127 * np.tanh(np.arange(256).astype(np.int8) * _LLR_STEP / 2)).astype(np.int8)


def _soft_bits(steps: np.ndarray) -> np.ndarray:
    return np.frombuffer(steps.tobytes().translate(_SOFT.tobytes()), np.int8).reshape(steps.shape)


def _norm(soft: np.ndarray) -> float:
    return math.sqrt(compare_soft_bits(soft[None], soft)[0, 0])


class Combiner:
    """Keeps failed bursts, and decodes the sum when a later one is alike. Call it in order."""

    def __init__(self, reader: PacketReader) -> None:
        self._reader, self._cells = reader, reader.profile.data_cells
        self._symbols = reader.profile.frame.symbols
        # Of the sign bits, which every QAM order has, and which are the most reliable.
        chosen = np.random.default_rng(0).permutation(2 * len(self._cells))[:_SAMPLED]
        self._sampled = self._cells[chosen // 2], chosen % 2
        self._samples = np.zeros((MOST_COPIES, len(chosen)), np.int8)
        self._norms = np.zeros(MOST_COPIES, np.float32)
        self._numbers = np.zeros(MOST_COPIES, np.int32)
        self.reset()

    def reset(self) -> None:
        self._copies: list[_Copy] = []  # in the order of the arrays' rows
        self._bytes, self._rng = 0, np.random.default_rng(0)

    def __call__(self, attempt: Attempt[PacketVerdict], budget: Budget) -> Attempt[PacketVerdict]:
        """Return an attempt that has the packet if the sum decodes, or else the given one."""
        header = attempt.verdict.header
        if attempt.verdict.packet or not header:
            return attempt
        steps = np.rint(np.fmin(np.fmax(attempt.plain_llr / _LLR_STEP, -127), 127)).astype(np.int8)
        new = _Copy(header, attempt.aligned.position, steps)
        sample = _soft_bits(
            steps.take(self._sampled[0] * (len(steps) // self._symbols) + self._sampled[1])
        )
        similar = self._search(new, sample, budget) if budget.allows(_RESERVE) else []
        budget.charge(KEEPING + COMPARING * len(similar))
        alike, agreement = self._compare(new, similar) if similar else ([], 0.0)
        # Unless the headers agree, a further one may be another packet: then the best goes first.
        is_known = all(self._numbers[index] == header.sequence for index in alike)
        for count in sorted({len(alike) if is_known else 1, len(alike)}) if alike else ():
            total = np.sum([self._copies[i].llr for i in alike[:count]], axis=0, dtype=np.float32)
            refines = count == len(alike) and _SURE_AGREEMENT < agreement < _MOST_AGREEMENT
            summed = self._reader.with_copies(attempt, _LLR_STEP * total, budget, refines)
            packet = summed.verdict.packet
            is_mended = packet is not None and header.sequence in (None, packet.sequence)
            if is_mended or (is_known and count == _MOST_ADDED):  # so many will never decode
                for index in sorted(alike[:count], reverse=True):
                    self._remove(index)
                if not is_mended:
                    return attempt
                budget.note(has_arrived=True)
                return summed
        self._keep(new, sample)
        return attempt

    def _search(self, new: _Copy, sample: np.ndarray, budget: Budget) -> list[int]:
        """Return the indices of the kept bursts that may be copies, going by the sampled bits."""
        count, mode = len(self._copies), new.header._replace(sequence=None)
        sums, squares = compare_soft_bits(self._samples[:count], sample)
        may_match = sums > _LEAST_CORRELATION * _norm(sample) * self._norms[:count]
        if (number := new.header.sequence) is not None:
            may_match &= (self._numbers[:count] == number) | (self._numbers[:count] == _UNKNOWN)
        some = np.flatnonzero(may_match)
        budget.charge(SEARCHING * count)

        def may_be_copy(copy: _Copy) -> bool:
            is_found_twice = new.position - copy.position < self._symbols // 2
            is_same_mode = copy.header._replace(sequence=None) == mode
            return is_same_mode and not is_found_twice

        order = np.argsort(-sums[some] / (squares[some] + 1e-20), kind="stable")
        possible = (index for index in some[order].tolist() if may_be_copy(self._copies[index]))
        return [*islice(possible, _MOST_COMPARED)]

    def _compare(self, new: _Copy, indices: list[int]) -> tuple[list[int], float]:
        """Return the likeliest copies among these, the best first, and the best one's agreement."""
        steps = np.array([new.llr, *(self._copies[index].llr for index in indices)])
        in_cells = steps.reshape(len(steps), self._symbols, -1).take(self._cells, axis=1)
        soft = _soft_bits(in_cells).reshape(len(steps), -1)
        sums, squares = compare_soft_bits(soft[1:], soft[0])
        ranked = sorted(zip((sums / (squares + 1e-20)).tolist(), indices, strict=True))[::-1]
        least = max(ranked[0][0] - _AGREEMENT_SPREAD, _LEAST_AGREEMENT)
        return [index for each, index in ranked[:_MOST_ADDED] if each > least], ranked[0][0]

    def _keep(self, copy: _Copy, sample: np.ndarray) -> None:
        # Dropping the oldest would drop every burst of a long file just before its copy comes.
        while self._copies and (len(self._copies) == MOST_COPIES or self._bytes > _MOST_BYTES):
            self._remove(int(self._rng.integers(len(self._copies))))
        row, number = len(self._copies), copy.header.sequence
        self._samples[row], self._norms[row] = sample, _norm(sample)
        self._numbers[row] = _UNKNOWN if number is None else number
        self._copies.append(copy)
        self._bytes += copy.llr.size

    def _remove(self, index: int) -> None:
        self._bytes -= self._copies[index].llr.size
        for each in (self._samples, self._norms, self._numbers, self._copies):
            each[index] = each[len(self._copies) - 1]
        self._copies.pop()
