"""Opens the files of a recording, whatever their formats, and joins their channels."""

import math
import os
import shlex
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from ...support import checks
from ...support.output import is_special
from ..files import (
    MAX_CHANNELS,
    Part,
    Pipe,
    Source,
    as_microphones,
    channel_names,
    deinterleaved,
    formats,
    joined,
    only,
    open_compressed,
    open_mat,
    open_npy,
    open_raw,
    open_sdriq,
    open_wav,
    regular_size,
    sigmf_files,
    standard_input,
)


@dataclass(frozen=True)
class Options:
    """How to read a recording. `read` describes the first three.

    Attributes:
        antennas: the channels to keep, counted from 0 through all the files; none means all.
        skip: how many bytes to leave out at the start of a headerless file.
        check_rates: whether to refuse files that state different sample rates.
        sound_rates: the range of sample rates at which a stereo WAV file is sound, and not I and Q.
            If the lower one is finite, two `channels` make it sound at any rate.
    """

    format: str | None = None
    variable: str | None = None
    channels: int | None = None
    antennas: Sequence[int] = ()
    skip: int = 0
    check_rates: bool = True
    sound_rates: tuple[float, float] = (math.inf, math.inf)

    def __post_init__(self) -> None:
        if self.channels is not None:
            count = checks.integer("channels", self.channels, 1, MAX_CHANNELS)
            object.__setattr__(self, "channels", count)


def _name(path: str) -> str:
    return "standard input" if path == "-" else path


def _files_of(path: str, options: Options) -> list[str]:
    """Return the file, or if there is none, the channels' files that were recorded by its name."""
    if path == "-" or os.path.exists(path) or formats.of_file(path, options.format)[0] == "sigmf":
        return [path]
    return channel_names.existing(path) or [path]


def _check_distinct(names: Sequence[str]) -> None:
    real = [name if name == "-" else os.path.realpath(name) for name in names]
    for name, path in zip(names, real, strict=True):
        if real.count(path) > 1:
            raise ValueError(f"{_name(name)} is named twice: each antenna needs its own samples")


def _open_pipes(paths: Sequence[str], stack: ExitStack) -> dict[str, Any]:
    """Open the pipes among these files as one group, if there are several."""

    def is_pipe(path: str) -> bool:
        if path == "-":
            return regular_size(standard_input()) is None
        return is_special(path) and not os.path.isdir(path)

    def descriptor(path: str) -> int:
        if path == "-":
            return os.dup(standard_input().fileno())
        return os.open(path, os.O_RDONLY | os.O_NONBLOCK)

    pipes = [path for path in paths if len(paths) > 1 and is_pipe(path)]
    group: list[Pipe] = []
    return {path: stack.enter_context(closing(Pipe(descriptor(path), group))) for path in pipes}


def _sound_or_iq(source: Source, options: Options) -> Source:
    least, most = options.sound_rates
    if options.channels is None:
        is_sound = least <= (source.sample_rate or 0) <= most
    else:
        is_sound = options.channels == 2 and least < math.inf
    return as_microphones(source) if is_sound else source


def _open_file(path: str, options: Options, pipe: Any, stack: ExitStack) -> list[Part]:
    container, given = formats.of_file(path, options.format)
    channels = options.channels
    try:
        if container == "sigmf":
            if path == "-":
                raise ValueError("SigMF cannot come through a pipe: name the file")
            parts = sigmf_files.open_sigmf(path, stack, given)
        else:
            file = pipe or (
                standard_input() if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
            )
            source = {
                "raw": lambda: deinterleaved(
                    open_raw(file, path, given, options.skip), channels or 1
                ),
                "wav": lambda: _sound_or_iq(open_wav(file, path, stack), options),
                "npy": lambda: open_npy(file, channels),
                "mat": lambda: open_mat(file, stack, options.variable, channels),
                "sdriq": lambda: open_sdriq(file, given),
            }.get(container, lambda: open_compressed(file, path, container, stack))()
            parts = [Part(path, _name(path), source)]
        if channels not in (None, count := sum(part.source.channels for part in parts)):
            raise ValueError(f"its number of channels is {count}, and --channels says {channels}")
    except ValueError as error:
        raise ValueError(f"{_name(path)}: {error}") from None
    return parts


def _chosen(parts: Sequence[Part], antennas: Sequence[int]) -> list[Part]:
    """Return the parts that hold any of these antennas, with their other channels left out."""
    chosen, first = [], 0
    for part in parts:
        if rows := [row for row in range(part.source.channels) if first + row in antennas]:
            chosen.append(part._replace(source=only(part.source, rows)))
        first += part.source.channels
    for antenna in antennas:
        if not 0 <= antenna < first:
            held = f"antennas 0 to {first - 1}" if first > 1 else "only antenna 0"
            raise ValueError(f"there is no antenna {antenna}: it holds {held}")
    return chosen


def open_files(
    paths: Sequence[str], options: Options, stack: ExitStack
) -> tuple[str, Source, list[Part]]:
    """Return a recording's name, its chosen channels, and all its parts, the chosen ones first."""
    name = " and ".join(map(_name, paths))
    files = [file for path in paths for file in _files_of(path, options)]
    _check_distinct(files)
    containers = {formats.of_file(file, options.format)[0] for file in files}
    if options.variable is not None and "mat" not in containers:
        raise ValueError(f"{name}: only a MAT file has variables to choose from")
    pipes = _open_pipes(files, stack)
    parts = [part for file in files for part in _open_file(file, options, pipes.get(file), stack)]
    try:
        _check_distinct([part.name for part in parts])
        chosen = _chosen(parts, options.antennas) if options.antennas else parts
        source = joined(chosen, options.check_rates)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if len(files) > 1 and (each := options.channels or 1) > 1:
        source.notes.append(
            f"each file is read as {each} channels: if each is one antenna, leave out --channels"
        )
    for path in pipes.keys() - {part.path for part in chosen}:
        pipes[path].discard()
    if files != list(paths):
        source.notes.append(f"read from {', '.join(part.name for part in chosen)}")
    elif len(files) == 1 and (others := channel_names.siblings(files[0])):
        flags = " ".join(f"--also {shlex.quote(other)}" for other in others)
        source.notes.append(f"it is read alone: if there are other antennas, add {flags}")
    names = {part.name for part in chosen}
    return name, source, sorted(parts, key=lambda part: part.name not in names)
