"""Capture files, read and written a chunk at a time."""

import os
import stat
import sys
import wave
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any, BinaryIO

import numpy as np

from ..phy import _checks
from ..phy._documents import PathLike
from . import _formats, _sigmf
from ._formats import CF32, SampleFormat
from ._output import replacing

CHUNK = 1 << 18  # samples
_PCM = SampleFormat(np.dtype("<i2"))
_MAX_WAV_BYTES = (1 << 32) - 64


class Capture:
    """A source of complex64 samples, whose files `stack` closes. "-" is standard input.

    Attributes:
        sample_rate: if the file states it.
        samples: how many, if that is known ahead.
        format: None for WAV.
        head: a raw capture's first bytes.
        odd_bytes: how far the file's size is beyond whole samples.
    """

    def __init__(self, stack: ExitStack, path: PathLike, format_name: str | None = None) -> None:
        self.name = "standard input" if path == "-" else os.fspath(path)
        container, self.format = _formats.of_file(path, format_name)
        self.sample_rate: float | None = None
        self.samples: int | None = None
        self.head, self.odd_bytes = b"", 0
        self._size: int | None = None
        self._sound: Any = None
        self._file: IO[bytes]
        if container == "sigmf":
            if path == "-":
                raise ValueError("SigMF cannot come from standard input: name the file")
            recording = _sigmf.open_recording(path, stack)
            self._file, self._size = recording.file, recording.size
            self.format, self.sample_rate = self.format or recording.format, recording.sample_rate
        else:
            self._file = standard_input() if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
            self._open_wav(stack) if container == "wav" else self._open_raw()
        if self.format and self._size is not None:
            self.samples, self.odd_bytes = divmod(self._size, self.format.size)

    def _open_raw(self) -> None:
        status = os.fstat(self._file.fileno())
        if stat.S_ISREG(status.st_mode):
            self._size = status.st_size - self._file.tell()
        self.head = self._file.read(8 * CHUNK)
        if self.format is None and not _formats.could_be_floats(self.head):
            raise ValueError(
                f"{self.name} does not hold cf32 samples: give --format (cs16 from UHD, cs8 from "
                "HackRF, cu8 from rtl_sdr, or wav)"
            )
        self.format = self.format or CF32

    def _open_wav(self, stack: ExitStack) -> None:
        soundfile = _checks.need("soundfile", "reading WAV")
        try:  # libsndfile closes the descriptor even if it fails, so it gets its own
            sound = stack.enter_context(soundfile.SoundFile(os.dup(self._file.fileno())))
        except RuntimeError as error:
            cause = getattr(error, "error_string", error)
            raise ValueError(f"{self.name} is not a WAV file that can be read: {cause}") from None
        if sound.channels != 2:
            raise ValueError(f"{self.name} has {sound.channels} channels, and IQ needs 2 (stereo)")
        self._sound, self.format, self.sample_rate = sound, None, float(sound.samplerate)
        self.samples = sound.frames if sound.seekable() else None

    def chunks(self, skip: int = 0) -> Iterator[np.ndarray]:
        """The samples, once. A raw capture can `skip` bytes first; half a last sample is lost."""
        try:
            while self._sound and len(block := self._sound.read(CHUNK, "float32")):
                yield block.view(np.complex64)[:, 0]
            if self.format:
                yield from self._decoded(self.format, skip)
        except (*_sigmf.ARCHIVE_ERRORS, RuntimeError) as error:
            raise ValueError(f"{self.name} is damaged: {error}") from None

    def _decoded(self, sample_format: SampleFormat, skip: int) -> Iterator[np.ndarray]:
        data = self.head[skip:]
        left = sys.maxsize if self._size is None else self._size - len(self.head)
        while True:
            whole = len(data) - len(data) % sample_format.size
            for first in range(0, whole, CHUNK * sample_format.size):
                yield sample_format.decode(data[first : first + CHUNK * sample_format.size])
            more = self._file.read(max(0, min(left, CHUNK * sample_format.size)))
            if not more:
                return
            data, left = data[whole:] + more, left - len(more)


def standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    return sys.stdin.buffer


def write_capture(
    target: PathLike | BinaryIO, format_name: str | None, rate: float, chunks: Iterable[np.ndarray]
) -> None:
    """To a path, which changes only once all is written, or to an open stream."""
    path = target if isinstance(target, (str, os.PathLike)) else "-"
    container, sample_format = _formats.of_file(path, format_name)
    if container != "raw" and (path is not target or os.path.exists(path) > os.path.isfile(path)):
        raise ValueError(f"{container} needs a regular file: use a raw format, such as cf32")
    if container == "sigmf":
        sample_format = sample_format or CF32
        return _sigmf.write_recording(path, sample_format, rate, map(sample_format.encode, chunks))
    with ExitStack() as stack:
        file: Any = stack.enter_context(replacing(path)) if path is target else target
        if container == "wav":
            return _write_wav(file, sample_format or _PCM, rate, chunks)
        file.writelines(map((sample_format or CF32).encode, chunks))
        file.flush()


def _write_wav(
    file: BinaryIO, sample_format: SampleFormat, rate: float, chunks: Iterable[np.ndarray]
) -> None:
    if sample_format != _PCM or rate != int(rate) or rate >= 1 << 30:
        raise ValueError("WAV is written as cs16, at a whole sample rate below 1 GS/s: use SigMF")
    # Unlike libsndfile, the wave module reports a full disk as an OSError.
    with wave.open(file, "wb") as sound:
        sound.setparams((2, 2, int(rate), 0, "NONE", ""))
        for chunk in chunks:
            if (sound.tell() + len(chunk)) * _PCM.size > _MAX_WAV_BYTES:
                raise ValueError("a WAV file cannot exceed 4 GiB: use SigMF or a raw format")
            sound.writeframesraw(_PCM.encode(chunk))
