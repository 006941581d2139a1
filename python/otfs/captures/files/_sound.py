"""Reads compressed sound, and takes stereo sound as two microphones."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

import numpy as np

from ...support import checks
from ._source import Source, regular_size
from ._wav import open_wav

_HEAD_BYTES = 64  # enough to reach the Xing or Info header, which states an MP3 file's length
_MOST_DECODED_BYTES = 1 << 32  # three hours of stereo at 48 kHz, in a temporary file
# libsndfile cannot read M4A. In the others it stops at damage, or where it guesses the end to be.
_FFMPEG_FIRST = ("m4a", "mp3", "flac")


def as_microphones(source: Source) -> Source:
    """Turn a stereo file, which was read as I and Q, into two real channels."""
    if source.real or source.channels != 1:
        return source

    def pieces(size: int) -> Iterator[np.ndarray]:
        return (np.array([each.real, each.imag], np.complex64) for each in source.pieces(size))

    notes = [*source.notes, "its two channels are read as two microphones"]
    return replace(source, pieces=pieces, real=True, channels=2, notes=notes)


def open_compressed(file: IO[bytes], path: str, kind: str, stack: ExitStack) -> Source:
    """`kind` is one of formats.COMPRESSED. libsndfile tells all but M4A by their contents."""
    if regular_size(file) is None:
        raise ValueError(f"{kind.upper()} cannot come through a pipe: name the file, or send WAV")
    try:
        source = _through_ffmpeg(file, path, kind, stack) if kind in _FFMPEG_FIRST else None
    except ValueError:
        if kind == "m4a":
            raise
        source = None
    source = source or _through_libsndfile(file, path, kind, stack)
    if source.channels > 1:
        raise ValueError("it has more than two channels: keep one or two")
    return as_microphones(source)


def _through_libsndfile(file: IO[bytes], path: str, kind: str, stack: ExitStack) -> Source:
    doubt = _doubt(file, kind)
    file.seek(0)
    try:
        source = open_wav(file, "", stack, kind.upper())
    except ValueError:
        if kind in _FFMPEG_FIRST or not shutil.which("ffmpeg"):
            raise
        return _through_ffmpeg(file, path, kind, stack)  # Ogg can hold FLAC or Speex too
    if doubt:
        source.notes.append(f"{doubt}: install ffmpeg to be sure of reading all of it")
    return source


def _doubt(file: IO[bytes], kind: str) -> str | None:
    """Return why libsndfile may stop short of this file's end, if it may."""
    start = os.pread(file.fileno(), _HEAD_BYTES, 0)
    if kind == "mp3" and start.startswith((b"ID3", b"\xff")):
        if start.startswith(b"ID3"):  # skip the tags, whose length has 7 bits in each of 4 bytes
            size = sum(byte << 7 * place for place, byte in enumerate(reversed(start[6:10])))
            start = os.pread(file.fileno(), _HEAD_BYTES, 10 + size)
        if start and b"Xing" not in start and b"Info" not in start:
            return "its length is a guess from its first frame's bit rate"
    elif kind == "flac" and start.startswith(b"fLaC"):
        soundfile = checks.need("soundfile", "reading FLAC")
        try:
            with soundfile.SoundFile(os.dup(file.fileno())) as sound:
                sound.seek(max(sound.frames - 1, 0))
        except RuntimeError:
            return "it is cut short, or does not state its length"
        finally:
            os.lseek(file.fileno(), 0, os.SEEK_SET)
    return None


def _through_ffmpeg(file: IO[bytes], path: str, kind: str, stack: ExitStack) -> Source:
    if not (ffmpeg := shutil.which("ffmpeg")):
        names = (os.path.abspath(each) for each in (path, os.path.splitext(path)[0] + ".wav"))
        command = shlex.join(["ffmpeg", "-i", *names])
        raise ValueError(
            f"reading M4A needs ffmpeg: install it, or convert elsewhere with {command}"
        )
    decoded = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    # The format and the protocol are fixed, so that a playlist under this name opens nothing else.
    name = "/dev/stdin" if path == "-" else os.path.abspath(path)
    demuxer = {"m4a": "mov", "opus": "ogg"}.get(kind, kind)
    given = ["-protocol_whitelist", "file", "-f", demuxer, "-i", f"file:{name}"]
    wanted = [
        "-map",
        "0:a:0",
        "-fs",
        str(_MOST_DECODED_BYTES),
        "-c:a",
        "pcm_f32le",
        "-f",
        "wav",
        "-",
    ]
    done = subprocess.run(
        [ffmpeg, "-nostdin", "-loglevel", "error", *given, *wanted],
        stdin=file,
        stdout=decoded,
        stderr=subprocess.PIPE,
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise ValueError("ffmpeg cannot read it: " + re.sub(r"^\[.* @ \w+\] ", "", cause))
    if decoded.seek(0, os.SEEK_END) >= _MOST_DECODED_BYTES:
        raise ValueError("it decodes to more than the limit of 4 GiB: convert it to WAV")
    decoded.seek(0)
    return open_wav(decoded, "", stack, kind.upper())
