"""Puts received packets back together, as a file."""

import bisect
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..format._packet import SEQUENCE_MODULUS, Flags, Packet
from ._records import Verdict

MAX_GAP = 1 << 30  # so that no number from the air can make the receiver write without end


@dataclass(frozen=True)
class Gap:
    """Bytes from `start` up to `end`, which is None where the stream's end never came."""

    start: int
    end: int | None
    packets: int


@dataclass
class _Run:
    start: int
    end: int
    first_sequence: int
    last_sequence: int


def _transfer(packet: Packet) -> tuple[int, int] | None:
    """Which file it is of. Messages all count as one transfer, end to end."""
    return (packet.stream, packet.size) if packet.flags & Flags.FILE else None


class FileAssembler:
    """Writes the first stream that it meets, each packet at its offset. Gaps read as zeros.

    Attributes:
        strays: packets left out, being of another stream or beyond MAX_GAP.
        size: bytes written, gaps included.
    """

    def __init__(self, file: BinaryIO, seekable: bool) -> None:
        self._file, self._seekable = file, seekable
        self._first: Packet | None = None
        self._runs: list[_Run] = []
        self._end: int | None = None
        self._piece = 1
        self._spare_bits = np.empty(0, np.uint8)
        self.strays = self.size = 0

    def add(self, verdict: Verdict) -> None:
        if verdict.bits is not None:
            bits = np.concatenate([self._spare_bits, verdict.bits])
            whole, self._spare_bits = np.split(bits, [len(bits) // 8 * 8])
            self._write(self.size, np.packbits(whole).tobytes())
        elif packet := verdict.packet:
            first = self._first or packet
            other = _transfer(packet) != _transfer(first)
            if other or packet.offset - self.size > MAX_GAP:
                self.strays += 1
            else:
                self._first = first
                self._place(packet)

    def _place(self, packet: Packet) -> None:
        start, end = packet.offset, packet.offset + len(packet.payload)
        self._piece = max(self._piece, end - start)
        if end >= self.size:
            self._end = packet.size or (end if packet.flags & Flags.END else None)
        if not self._seekable:  # what has gone down a pipe stays as it went
            start = max(start, self.size)
        at = bisect.bisect_left(self._runs, start, key=lambda run: run.end)
        stop = bisect.bisect_right(self._runs, end, key=lambda run: run.start)
        touched = self._runs[at:stop]
        if start >= end or any(run.start <= start and end <= run.end for run in touched):
            return
        self._write(start, packet.payload[start - packet.offset :])
        touched.append(_Run(start, end, packet.sequence, packet.sequence))
        low, high = min(touched, key=lambda run: run.start), max(touched, key=lambda run: run.end)
        self._runs[at:stop] = [_Run(low.start, high.end, low.first_sequence, high.last_sequence)]

    def _write(self, offset: int, data: bytes) -> None:
        if self._seekable:
            self._file.seek(offset)
        else:
            for first in range(self.size, offset, 1 << 20):
                self._file.write(bytes(min(1 << 20, offset - first)))
        self._file.write(data)
        if not self._seekable:
            self._file.flush()
        self.size = max(self.size, offset + len(data))

    def finish(self) -> None:
        """Bring the file to its full length."""
        if len(self._spare_bits):
            self._write(self.size, np.packbits(self._spare_bits).tobytes())
        if self._end and 0 < self._end - self.size <= MAX_GAP:
            self._write(self._end - 1, b"\0")

    @property
    def gaps(self) -> list[Gap]:
        gaps, place, sequence = [], 0, -1
        for run in self._runs:
            if run.start > place:
                lost = (run.first_sequence - sequence - 1) % SEQUENCE_MODULUS
                gaps.append(Gap(place, run.start, min(max(lost, 1), run.start - place)))
            place, sequence = run.end, run.last_sequence
        if self._first and self._end is None:
            gaps.append(Gap(place, None, 1))
        elif self._end and self._end > place:
            gaps.append(Gap(place, self._end, -((place - self._end) // self._piece)))
        return gaps
