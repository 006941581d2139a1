"""otfs_rx.py --sent: counts the errors in raw frames, given the bits that were sent."""

import io
import re
import unicodedata
from typing import Any

import numpy as np

from .. import link
from ..phy._qam import bits_per_symbol
from ..support import _documents

MAX_BYTES = 1 << 26
_PLAUSIBLE = 0.1  # of a frame's bits: with more wrong, it may be another of those that were sent
_AS_FLOAT = re.compile(r"(?<=[01])(\.0*)?(e[+-]?0+)?(?![\d.])", re.IGNORECASE)  # 1.000e+00
_BETWEEN = re.compile(r"[\s,;\[\]\"]+")
_MOSTLY = 0.8  # of a text's signs: with fewer that are bits, the text is itself what was sent


def _text_bits(data: bytes) -> np.ndarray | None:
    """Lines without any bit, such as a table's heading, are passed over."""
    try:
        text = _AS_FLOAT.sub("", unicodedata.normalize("NFKC", _documents.decode(data)))
    except ValueError:
        return None
    signs = _BETWEEN.sub("", text)
    if not signs.count("0") + signs.count("1") > _MOSTLY * len(signs):
        return None
    if signs.strip("01"):
        signs = "".join(_row(line, n) for n, line in enumerate(text.splitlines(), 1))
    return np.frombuffer(signs.encode(), np.uint8) & 1


def _row(line: str, number: int) -> str:
    cells = [cell for cell in _BETWEEN.split(line) if cell]
    others = [cell for cell in cells if cell.strip("01")]
    if others and (len(others) < len(cells) or others[0].isdigit()):
        raise ValueError(f"line {number} holds {others[0][:20]!r} among its bits")
    return "" if others else "".join(cells)


def read_bits(path: str) -> np.ndarray:
    """From text or a NumPy file of 0s and 1s, a byte for each bit, or else packed bytes."""
    try:
        data = _documents.read_bytes(path, MAX_BYTES)
        if data.startswith(b"\x93NUMPY"):
            values = np.load(io.BytesIO(data), allow_pickle=False).ravel()
            if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
                raise ValueError("it must hold only 0s and 1s")
            return values.astype(np.uint8)
        if data.startswith(b"MATLAB"):
            raise ValueError("MAT files are not read here: save the bits as text, with writematrix")
        octets = np.frombuffer(data, np.uint8)
        spelt = octets if octets.max(initial=0) == 1 else _text_bits(data)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"--sent {path}: {error}") from None
    return np.unpackbits(octets) if spelt is None else spelt


class ErrorCounter:
    """Sets each frame beside the one that was sent in its place.

    The capture may start anywhere, lack frames, or hold the same ones over and over. So a frame
    that is far from the next one due is compared with the sent one that is nearest to it.
    """

    def __init__(self, path: str, profile: link.Profile) -> None:
        if profile.framing != "raw":
            raise ValueError(
                "--sent is for raw frames: packets have a CRC, and only good ones count"
            )
        self._width, bits = bits_per_symbol(profile.qam), read_bits(path)
        size = len(profile.data_cells) * self._width
        if len(bits) < self._width:
            raise ValueError(f"--sent {path} holds no whole symbol's bits")
        # The last frame may have been filled up with anything. Bits that only fill a byte are none.
        spare = len(bits) % size
        spare = spare if spare < 8 and len(bits) > size else spare % self._width
        self._total = len(bits) - spare
        self._frames = np.pad(bits[: self._total], (0, -self._total % size)).reshape(-1, size)
        self._due = self.bits = self.bit_errors = self.symbol_errors = 0

    def _wrong(self, bits: np.ndarray, index: int) -> np.ndarray:
        return (bits != self._frames[index])[: self._total - index * len(bits)]

    def add(self, bits: np.ndarray) -> None:
        index = self._due % len(self._frames)
        if (share := self._wrong(bits, index).mean()) > _PLAUSIBLE:
            distances = np.count_nonzero(self._frames != bits, axis=1)
            # Of equals, the first from the one that is due.
            nearest = (int(np.roll(distances, -index).argmin()) + index) % len(distances)
            index = nearest if self._wrong(bits, nearest).mean() < 0.7 * share else index
        wrong, self._due = self._wrong(bits, index), index + 1
        self.bits, self.bit_errors = self.bits + len(wrong), self.bit_errors + int(wrong.sum())
        self.symbol_errors += int(wrong.reshape(-1, self._width).any(axis=1).sum())

    def values(self) -> dict[str, Any]:
        symbols = self.bits // self._width
        return {
            "ber": self.bit_errors / self.bits if self.bits else None,
            "ser": self.symbol_errors / symbols if self.bits else None,
            "bit_errors": self.bit_errors,
            "symbol_errors": self.symbol_errors,
            "bits_compared": self.bits,
        }

    def lines(self) -> list[str]:
        if not self.bits:
            return []
        symbols = self.bits // self._width
        lines = [
            f"BER {self.bit_errors / self.bits:.2e} ({self.bit_errors} of {self.bits} bits), "
            f"SER {self.symbol_errors / symbols:.2e} ({self.symbol_errors} of {symbols} symbols)"
        ]
        if self.bit_errors > 2 * _PLAUSIBLE * self.bits:
            lines.append(
                "  so many errors may mean another cell_order or constellation in the profile"
            )
        return lines
