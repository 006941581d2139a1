"""The LDPC code of 5G NR's data channels: TS 38.212, sections 5.2.2, 5.3.2, 5.4.2 and 7.2.2."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...bindings import kernels
from ...support import checks

MAX_BITS = 1 << 22
ITERATIONS = 30
_MAX_LIFTING = 384
_RESCALINGS = 1 / 3, 1 / 10, 1 / 30, 1 / 100  # the decoder bears LLRs that are off by two times
_BITS_AT_ONCE = 1 << 25  # times the iterations, in one call of the kernel, which Ctrl-C cannot stop
# Each lifting size Z = a * 2^j, with its set index i, which selects a column of the shift table.
_LIFTINGS = sorted(
    (a << j, i)
    for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for j in range(8)
    if a << j <= _MAX_LIFTING
)


class _Graph(NamedTuple):
    data_columns: int
    columns: int
    # Where each redundancy version starts in the circular buffer, in multiples of Z.
    starts: tuple[int, ...]


_GRAPHS = {1: _Graph(22, 68, (0, 17, 33, 56)), 2: _Graph(10, 52, (0, 13, 25, 43))}


@cache
def _table() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("ldpc_base_graphs.txt"), np.int32)


@dataclass(frozen=True, eq=False)
class Decoding:
    """A decoder's result. For a 1-D input, each field loses its first axis.

    Attributes:
        bits: (words, data_bits) uint8.
        ok: (words,) whether every parity check holds, and every code block's CRC.
        iterations: (words,) the iterations of the word's slowest code block.
        extrinsic: (words, coded_bits) extrinsic LLRs if they were asked for, or else None.
    """

    bits: np.ndarray
    ok: np.ndarray
    iterations: np.ndarray
    extrinsic: np.ndarray | None


class LdpcCode:
    """A 5G NR LDPC code: segmentation, rate matching, and layered decoding with early stopping.

    Args:
        data_bits: the information bits of a word, the standard's B: the transport block with its
            CRC. If they do not divide evenly among the code blocks, the first ones take one more.
        coded_bits: the bits sent for a word, G. If that exceeds the mother code, bits repeat.
        bits_per_symbol: Qm, for the bit interleaver, which maps data bits to the most reliable
            bits of a QAM symbol.
        base_graph: 1 or 2; by default chosen by the standard's limits on size and rate. The
            standard applies them to the MCS's target rate and this class to data_bits / coded_bits,
            so near a limit the choices can differ: set it to match a 5G link.
        redundancy_version: 0 to 3. Limited-buffer rate matching is not applied.

    Attributes:
        base_graph, lifting, blocks: the graph, Z, and the number of code blocks C.
    """

    def __init__(
        self,
        data_bits: int,
        coded_bits: int,
        bits_per_symbol: int = 1,
        *,
        base_graph: int | None = None,
        redundancy_version: int = 0,
    ) -> None:
        self.data_bits = checks.integer("data_bits", data_bits, 1, MAX_BITS)
        self.coded_bits = checks.integer("coded_bits", coded_bits, self.data_bits + 1, 8 * MAX_BITS)
        width = checks.integer("bits_per_symbol", bits_per_symbol, 1, 10)
        if self.coded_bits % width:
            raise ValueError(f"coded_bits={coded_bits} do not fill whole symbols of {width} bits")
        version = checks.integer("redundancy_version", redundancy_version, 0, 3)
        usual = _usual_graph(self.data_bits, self.coded_bits)
        self.base_graph = checks.integer(
            "base_graph", usual if base_graph is None else base_graph, 1, 2
        )
        self._blocks = make_blocks(self.data_bits, self.coded_bits, width, self.base_graph, version)
        self.blocks, self.lifting = len(self._blocks), self._blocks[0].lifting
        self._rebuild = partial(
            LdpcCode,
            self.data_bits,
            self.coded_bits,
            width,
            base_graph=self.base_graph,
            redundancy_version=version,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the constructor's arguments, since the C++ kernels cannot be pickled."""
        return self._rebuild, ()

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Encode (words, data_bits) bits to (words, coded_bits) uint8. One word may be 1-D."""
        data = _words("bits", checks.bits(bits), self.data_bits)
        out = np.empty((len(data), self.coded_bits), np.uint8)
        for word, sent in zip(data, out, strict=True):
            encode_word(self._blocks, word, sent)
        return out[0] if np.ndim(bits) == 1 else out

    def decode(
        self, llr: ArrayLike, iterations: int = ITERATIONS, extrinsic: bool = False
    ) -> Decoding:
        """Decode (words, coded_bits) LLRs, log P(1) / P(0). One word may be 1-D.

        The decoder rounds LLRs to sixths and limits them to 9.3, so they should be true ones.
        If a word fails although its LLRs claim to be far surer than the code needs, it is tried
        again with them scaled down.
        """
        ratios = checks.packed(
            _words("llr", checks.numeric("llr", llr, "iuf"), self.coded_bits), np.float32
        )
        most = checks.integer("iterations", iterations, 1, 1000)
        fields = _, ok, _, _ = self._decode(ratios, most, extrinsic)
        again = np.flatnonzero(~ok)
        again = again[self._are_overconfident(ratios[again])] if len(again) else again
        for scale in _RESCALINGS:
            if len(again):
                found = _, mended, _, _ = self._decode(scale * ratios[again], most, extrinsic)
                for field, new in zip(fields, found, strict=True):
                    field[again[mended]] = new[mended]
                again = again[~mended]
        bits, ok, taken, back = (field[0] if np.ndim(llr) == 1 else field for field in fields)
        return Decoding(bits, ok, taken, back if extrinsic else None)

    def _decode(self, ratios: np.ndarray, most: int, extrinsic: bool) -> tuple[np.ndarray, ...]:
        """Return the fields of a Decoding. Extrinsic LLRs that are not wanted have no columns."""
        bits = np.empty((len(ratios), self.data_bits), np.uint8)
        extrinsic_llr = np.empty((len(ratios), self.coded_bits * bool(extrinsic)), np.float32)
        ok, taken = np.ones(len(ratios), bool), np.zeros(len(ratios), np.int64)
        at_once = max(_BITS_AT_ONCE // (self.coded_bits * most), 1)
        for first, (kernel, _, data, sent) in product(range(0, len(ratios), at_once), self._blocks):
            some = slice(first, first + at_once)
            back = extrinsic_llr[some] if extrinsic else None
            results = bits[some], data.start, ok[some], taken[some]
            kernel.decode(ratios[some], sent.start, most, back, *results)
        return bits, ok, taken, extrinsic_llr

    def _are_overconfident(self, failed: np.ndarray) -> np.ndarray:
        """A soft bit's mean square is about its information, and the code needs only its rate."""
        doubt = 1 - np.mean(np.tanh(failed / 2) ** 2, axis=1)
        return np.asarray(doubt < (1 - self.data_bits / self.coded_bits) / 3)


def _words(name: str, array: np.ndarray, length: int) -> np.ndarray:
    if array.ndim not in (1, 2) or array.shape[-1] != length:
        raise ValueError(f"{name} has shape {array.shape}, but must be (words, {length})")
    return array.reshape(-1, length)


def _usual_graph(data_bits: int, coded_bits: int) -> int:
    """Return the standard's choice of base graph. Its size limits here include a 16-bit CRC."""
    rate = data_bits / coded_bits
    return 2 if data_bits <= 308 or (data_bits <= 3840 and rate <= 0.67) or rate <= 0.25 else 1


class Block(NamedTuple):
    """One code block: its kernel, its lifting size Z, and its slices of a word."""

    kernel: Any
    lifting: int
    data: slice  # of the word's data bits
    sent: slice  # of the word's coded bits


def make_blocks(
    data_bits: int, coded_bits: int, width: int, base_graph: int | None = None, version: int = 0
) -> list[Block]:
    """Segment a word into code blocks. `width` is Qm, and `version` the redundancy version."""
    number = base_graph or _usual_graph(data_bits, coded_bits)
    graph = _GRAPHS[number]
    most = _MAX_LIFTING * graph.data_columns
    count = 1 if data_bits <= most else -(-data_bits // (most - kernels.CRC_BITS))
    crc_bits = kernels.CRC_BITS * (count > 1)
    used_columns = (
        22 if number == 1 else 6 + 2 * (data_bits > 192) + (data_bits > 560) + (data_bits > 640)
    )
    longest = -(-data_bits // count) + crc_bits
    lifting, shifts = next(pair for pair in _LIFTINGS if used_columns * pair[0] >= longest)
    rows = _table()[_table()[:, 0] == number]
    edges = np.ascontiguousarray(np.c_[rows[:, 1:3], rows[:, 3 + shifts] % lifting])

    @cache
    def kernel(block_bits: int, symbols: int) -> Any:
        buffer = np.roll(
            np.arange(2 * lifting, graph.columns * lifting), -graph.starts[version] * lifting
        )
        is_filler = (buffer >= block_bits + crc_bits) & (buffer < graph.data_columns * lifting)
        buffer = buffer[~is_filler]
        places = np.resize(buffer, (width, symbols)).T.ravel().astype(np.int32)
        return kernels.LdpcBlock(edges, lifting, graph.data_columns, block_bits, count > 1, places)

    blocks, data_start, sent_start = [], 0, 0
    for i in range(count):
        block_bits = (data_bits + count - 1 - i) // count
        symbols = (coded_bits // width + i) // count  # later blocks take the remainder
        data = slice(data_start, data_start + block_bits)
        sent = slice(sent_start, sent_start + symbols * width)
        blocks.append(Block(kernel(block_bits, symbols), lifting, data, sent))
        data_start, sent_start = data.stop, sent.stop
    return blocks


def encode_word(blocks: list[Block], data: np.ndarray, out: np.ndarray) -> None:
    for block in blocks:
        block.kernel.encode(data[block.data], out[block.sent])


def field_decoder(blocks: list[Block], places: np.ndarray, signs: np.ndarray, bits: int) -> Any:
    """Return a decoder for a word at `places` among a frame's `bits` LLRs, scrambled by `signs`."""
    in_frame = np.ones(bits, np.float32)
    in_frame[places] = signs
    return kernels.LdpcField([each.kernel for each in blocks], places.astype(np.int32), in_frame)
