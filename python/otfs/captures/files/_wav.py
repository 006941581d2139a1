"""Reads and writes WAV files: mono as a real signal, and each pair of channels as I and Q.

PCM and floats are parsed here, because libsndfile trusts the wrong lengths that recorders leave in
headers, and blocks on a pipe. Other encodings go through libsndfile.
"""

import os
import re
import struct
import wave
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, BinaryIO, NamedTuple

import numpy as np

from ...support import checks
from ._channels import MAX_CHANNELS, deinterleaved
from ._raw import tuning_in_name
from ._source import Source, from_pipe, from_spans, regular_size, write_flushed
from .formats import SampleFormat

MAX_BYTES = (1 << 32) - 64  # of samples in a written file, whose lengths have 32 bits
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 1000, 1 << 24  # limits on the metadata chunks
_KEPT_BYTES = 4096  # only this much of each metadata chunk is kept
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DTYPES = {  # by format tag and bytes per value
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "<i4",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_UNKNOWN_LENGTH = 0xFFFFFFFF  # as a stream's header states it
_CHUNK = struct.Struct("<4sI")
_WRITTEN_DTYPE = np.dtype("<i2")


def _check_channels(channels: int) -> None:
    if channels != 1 and channels not in range(2, 2 * MAX_CHANNELS + 1, 2):
        raise ValueError(
            f"it has {channels} channels: mono sound needs 1, and IQ needs 2 for each of up to "
            f"{MAX_CHANNELS} antennas"
        )


def _in_pairs(source: Source, channels: int) -> Source:
    """Separate the antennas of a file whose channels are I, Q, I, Q and so on."""
    if channels <= 2:
        return source
    source.notes.append(f"its {channels} channels are read as I and Q of {channels // 2} antennas")
    return deinterleaved(source, channels // 2)


class _Header(NamedTuple):
    sample_format: SampleFormat
    rate: int
    stated_bytes: int  # the length of the data chunk, which may be wrong
    carrier_hz: float | None
    channels: int


def _centre_frequency(auxi: bytes) -> float | None:
    """Return the centre frequency in Hz from the "auxi" chunk that SDR programs add, or None.

    The chunk is either binary, with the frequency after two timestamps, or SDR Console's XML.
    """
    if match := re.search(rb'RadioCenterFreq="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return float(match[1])
    is_xml = auxi.lstrip(b"\xff\xfe").startswith(b"<")
    return None if is_xml or len(auxi) < 36 else float(int.from_bytes(auxi[32:36], "little"))


def _header(file: IO[bytes]) -> _Header | None:
    """Parse the header, and leave the file at the first sample. None unless it is PCM or floats."""
    riff = file.read(12)
    if riff[:4] not in (b"RIFF", b"RF64", b"BW64") or riff[8:] != b"WAVE":
        return None
    chunks = {}
    for _ in range(_MAX_CHUNKS):
        name, size = _CHUNK.unpack(file.read(_CHUNK.size).ljust(_CHUNK.size, b"\xff"))
        if name == b"data" or size > _MAX_CHUNK_BYTES:
            break
        chunks[name] = file.read(size + size % 2)[:_KEPT_BYTES]
    layout = chunks.get(b"fmt ", b"").ljust(26, b"\0")
    code, channels, rate, _, stride, bits, extended = struct.unpack_from("<HHIIHH8xH", layout)
    # A value may be padded beyond its bits. Some recorders state a stride that is too small.
    width = max(stride // max(channels, 1), (bits + 7) // 8)
    part = _DTYPES.get((extended if code == _EXTENSIBLE else code, width))
    if name != b"data" or part is None:
        return None
    _check_channels(channels)
    if size == _UNKNOWN_LENGTH and b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    sample_format = SampleFormat(np.dtype(part), channels == 1, packed=width == 3)
    return _Header(sample_format, rate, size, _centre_frequency(chunks.get(b"auxi", b"")), channels)


def _is_only_chunks(file: IO[bytes], start: int, size: int) -> bool:
    """Return whether the file holds only chunks, such as an editor's tags, from byte `start` on."""
    for _ in range(_MAX_CHUNKS):
        if start + _CHUNK.size > size:
            return start <= size + 1
        file.seek(start)
        name, length = _CHUNK.unpack(file.read(_CHUNK.size))
        if not all(32 <= letter < 127 for letter in name):
            return False
        start += _CHUNK.size + length + length % 2
    return False


def open_wav(file: IO[bytes], path: str, stack: ExitStack, kind: str = "WAV") -> Source:
    """`kind` is what the file's name says that it is."""
    source = _open(file, stack, kind)
    source.format = kind
    if source.real or source.carrier_hz:  # a frequency in an audio file's name may be a pitch
        return source
    return source.set_tuning("the file's name", None, tuning_in_name(path)[1])


def _open(file: IO[bytes], stack: ExitStack, kind: str) -> Source:
    header, size = _header(file), regular_size(file)
    if header is None:
        if size is None:
            raise ValueError("it is not a WAV stream of PCM or floats")
        return _open_with_libsndfile(file, stack, kind)
    sample_format, rate, stated, carrier_hz, channels = header
    if size is None:
        source = from_pipe(file, sample_format)
    else:
        start = file.tell()
        # The 32-bit length may have wrapped, and then is short by a multiple of 4 GiB. If no such
        # length ends at a chunk or at the end of the file, everything is taken as samples.
        sizes = range(stated, size - start + 1, 1 << 32)
        count = next(
            (n for n in sizes if _is_only_chunks(file, start + n + n % 2, size)), size - start
        )
        source = from_spans(file, sample_format, [(start, count)])
        if stated not in (count, _UNKNOWN_LENGTH):
            source.notes.append(
                f"its header states {stated} bytes of samples: all {count} are read"
            )
    return _in_pairs(source.set_tuning("its header", rate, carrier_hz), channels)


def _open_with_libsndfile(file: IO[bytes], stack: ExitStack, kind: str) -> Source:
    soundfile = checks.need("soundfile", f"reading this kind of {kind}")
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:  # libsndfile closes the descriptor even if it fails, so it gets its own
        sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
    except RuntimeError as error:
        cause = getattr(error, "error_string", error)
        raise ValueError(
            f"it is not a{'n' * (kind[0] in 'MO')} {kind} file that can be read: {cause}"
        ) from None
    _check_channels(sound.channels)

    pairs = max(sound.channels // 2, 1)

    def pieces(size: int) -> Iterator[np.ndarray]:
        if sound.seekable():
            sound.seek(0)
        while len(block := sound.read(size // pairs, "float32")):
            yield (
                block.astype(np.complex64) if block.ndim == 1 else block.view(np.complex64).ravel()
            )

    source = Source(pieces, kind, sound.frames * pairs, real=sound.channels == 1)
    return _in_pairs(source.set_tuning("its header", sound.samplerate), sound.channels)


def write_wav(
    file: BinaryIO,
    given: SampleFormat | None,
    rate: float,
    pieces: Iterable[np.ndarray],
    real: bool,
    channels: int,
    is_stream: bool = False,
) -> None:
    if (given and given.part != _WRITTEN_DTYPE) or rate != int(rate) or rate * channels >= 1 << 30:
        raise ValueError(
            f"WAV is written as cs16, at a whole sample rate below {1 / channels:.2g} GS/s: "
            "use SigMF"
        )
    sample_format = SampleFormat(_WRITTEN_DTYPE, real)
    if is_stream:
        stride = sample_format.size * channels
        layout = struct.pack(
            "<HHIIHH", _PCM, stride // 2, int(rate), int(rate) * stride, stride, 16
        )
        file.write(
            _CHUNK.pack(b"RIFF", _UNKNOWN_LENGTH) + b"WAVE" + _CHUNK.pack(b"fmt ", len(layout))
        )
        file.write(layout + _CHUNK.pack(b"data", _UNKNOWN_LENGTH))
        return write_flushed(file, sample_format, pieces)
    # Unlike libsndfile, the wave module reports a full disk as an OSError.
    with wave.open(file, "wb") as sound:
        sound.setparams((1 if real else 2 * channels, 2, int(rate), 0, "NONE", ""))
        for piece in pieces:
            if (sound.tell() * channels + piece.size) * sample_format.size > MAX_BYTES:
                raise ValueError("a WAV file cannot exceed 4 GiB: use SigMF or a raw format")
            sound.writeframesraw(sample_format.encode(piece))
