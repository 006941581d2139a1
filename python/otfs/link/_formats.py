"""Sample formats: their names, their usual extensions, and their bytes."""

import os
import re
from dataclasses import dataclass

import numpy as np

from ..phy import _checks
from ..phy._documents import PathLike

CONTAINERS = ("wav", "sigmf")
NAMES = ("cf32", "cs16", "cs8", "cu8", "cf32_be", "cs16_be", *CONTAINERS)
# As GNU Radio, Universal Radio Hacker, SoX and SigMF name their files.
_ALIASES = {
    "cfile": "cf32",
    "complex": "cf32",
    "cf": "cf32",
    "complex32s": "cs16",
    "complex32u": "cu16",
    "complex16s": "cs8",
    "complex16u": "cu8",
    "s16": "cs16",
    "s8": "cs8",
    "u8": "cu8",
    "wave": "wav",
    "sigmf-meta": "sigmf",
    "sigmf-data": "sigmf",
}
_VAGUE = ("", "iq", "dat", "bin", "raw")  # used for every format alike
_PATTERN = re.compile(r"(?:c([fisu])|([fsu])c)(8|16|32|64)[-_]?(le|be)?")


@dataclass(frozen=True)
class SampleFormat:
    """Interleaved I and Q, each of this dtype. Full scale is 1."""

    part: np.dtype

    @property
    def size(self) -> int:
        return 2 * self.part.itemsize

    @property
    def sigmf_name(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"c{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def _zero_and_scale(self) -> tuple[float, float]:
        if self.part.kind == "f":
            return 0, 1
        half = np.iinfo(self.part).max / 2
        return (half, half) if self.part.kind == "u" else (0, 2 * half)

    def decode(self, data: bytes) -> np.ndarray:
        """The whole samples in `data`."""
        parts = np.frombuffer(data, self.part, len(data) // self.size * 2)
        values = _checks.packed(parts, np.float32)
        if self.part.kind != "f":
            zero, scale = self._zero_and_scale
            values -= np.float32(zero)
            values *= np.float32(1 / scale)
        return values.view(np.complex64)

    def encode(self, samples: np.ndarray) -> bytes:
        """Of complex64 samples within full scale."""
        parts = samples.view(np.float32)
        if self.part.kind != "f":
            zero, scale = self._zero_and_scale
            parts = np.rint(parts * np.float32(scale) + np.float32(zero))
        return parts.astype(self.part, copy=False).tobytes()


CF32 = SampleFormat(np.dtype("<f4"))


def _lookup(word: str) -> SampleFormat | str | None:
    word = word.strip().lower()
    word = _ALIASES.get(word, word)
    if word in CONTAINERS:
        return word
    if not (match := _PATTERN.fullmatch(word)):
        return None
    kind, size = (match[1] or match[2]).replace("s", "i"), int(match[3]) // 8
    if size not in ((4, 8) if kind == "f" else (1, 2, 4)):
        return None
    return SampleFormat(np.dtype(f"{'>' if match[4] == 'be' else '<'}{kind}{size}"))


def named(name: str) -> SampleFormat | str:
    """A sample format, or one of CONTAINERS."""
    if found := _lookup(name):
        return found
    raise ValueError(f"unknown format {_checks.shown(name)}: {_checks.suggestion(name, NAMES)}")


def names_a_format(path: PathLike) -> bool:
    return _lookup(os.path.splitext(path)[1][1:]) is not None


def of_file(path: PathLike, name: str | None) -> tuple[str, SampleFormat | None]:
    """The container ("raw", "wav" or "sigmf") and, if name or extension tell it, the format."""
    file_name = os.path.basename(path).strip().lower()
    extension = os.path.splitext(file_name)[1][1:]
    implied = "sigmf" if re.search(r"\.sigmf\.(gz|xz|zip)$", file_name) else _lookup(extension)
    given = named(name) if name else None
    if isinstance(given, SampleFormat):
        return implied if isinstance(implied, str) else "raw", given
    chosen = given or implied
    if isinstance(chosen, str):
        return chosen, None
    if chosen is None and extension not in _VAGUE:
        raise ValueError(
            f"the extension of {os.fspath(path)} names no sample format: "
            f"give --format ({', '.join(NAMES)})"
        )
    return "raw", chosen


def could_be_floats(data: bytes) -> bool:
    """Integer samples, read as floats, are mostly NaN, huge or tiny."""
    sizes = np.abs(CF32.decode(data).view(np.float32))
    absurd = (sizes != 0) & ~((sizes > 1e-20) & (sizes < 1e12))
    return bool(absurd.sum() <= 0.2 * np.count_nonzero(sizes))
