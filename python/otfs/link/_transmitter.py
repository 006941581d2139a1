"""Bytes to bursts."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import BinaryIO

import numpy as np

from .. import phy
from ..phy._documents import PathLike
from ..phy._qam import bits_per_symbol
from ._burst import BurstShape
from ._coding import Coding
from ._packet import MAX_TRANSFER, SEQUENCE_MODULUS, STREAM_MODULUS, Flags, Packet
from ._profile import Profile

MAX_MESSAGE = 1 << 24
_BATCH_SAMPLES = 1 << 16


def fill_grid(profile: Profile, data: np.ndarray) -> np.ndarray:
    """(frames, data cells) symbols to (frames, N), with the pilot and its guard."""
    grid = np.tile(profile.pilots.values, (len(data), 1))
    grid[:, profile.data_cells] = data
    return grid


class Transmitter:
    """Turns messages into complex64 samples at the profile's rate, bursts back to back.

    Attributes:
        packet_bytes: the payload that one burst carries; longer messages take several.
        burst_samples: the length of every burst.
    """

    def __init__(self, profile: Profile | PathLike = "default") -> None:
        self.profile = profile = Profile.load(profile)
        self._shape = BurstShape(profile)
        self._coding = None if profile.framing == "raw" else Coding(profile, profile.qam)
        self._frame_bits = len(profile.data_cells) * bits_per_symbol(profile.qam)
        self.burst_samples = self._shape.length
        self.packet_bytes = (
            self._coding.capacity(profile.fec) if self._coding else self._frame_bits // 8
        )
        self._sequence = self._offset = 0

    @property
    def bit_rate(self) -> float:
        """Of payload, in bits a second."""
        bits = 8 * self.packet_bytes if self._coding else self._frame_bits
        return bits * self.profile.sample_rate / self.burst_samples

    def __call__(self, message: bytes) -> np.ndarray:
        """The samples of one message. Sequence numbers run on from call to call."""
        return np.concatenate([np.empty(0, np.complex64), *self._message(message)])

    def _message(self, message: bytes) -> Iterator[np.ndarray]:
        try:
            data = memoryview(message).tobytes()
        except TypeError:
            raise ValueError(f"a message must be bytes, not {type(message).__name__}") from None
        if len(data) > MAX_MESSAGE:
            raise ValueError(f"a message of {len(data)} bytes is above the limit of {MAX_MESSAGE}")
        size = self._piece_bytes
        return self._stream(
            iter([data[i : i + size] for i in range(0, len(data), size)]), Flags(0), 0, 0
        )

    def _file(self, file: BinaryIO) -> Iterator[np.ndarray]:
        """A whole file, as a stream of its own that is named after its contents."""
        size, name = 0, 0
        if file.seekable():
            start = file.tell()
            size = max(file.seek(0, 2) - start, 0)
            if size > MAX_TRANSFER:
                raise ValueError(
                    f"the payload's {size} bytes are above the limit of {MAX_TRANSFER}"
                )
            file.seek(start)
            for _ in range(0, size, 1 << 20):
                name = zlib.crc32(file.read(1 << 20), name)
            file.seek(start)
        self._sequence = self._offset = 0
        # A pipe's contents are not known ahead, so its name is drawn at random.
        stream = name if file.seekable() else int(np.random.default_rng().integers(STREAM_MODULUS))
        pieces = iter(lambda: file.read(self._piece_bytes), b"")
        return self._stream(pieces, Flags.FILE, stream % STREAM_MODULUS, size)

    @property
    def _piece_bytes(self) -> int:
        """Raw frames need not hold whole bytes, but eight of them do."""
        return self.packet_bytes if self._coding else self._frame_bits

    def _stream(
        self, pieces: Iterator[bytes], flags: Flags, stream: int, size: int
    ) -> Iterator[np.ndarray]:
        if self._coding is None:
            yield from (self._samples(self._raw_grids(piece)) for piece in pieces)
            return
        packets = self._packets(pieces, flags, stream, size)
        while batch := list(islice(packets, max(1, _BATCH_SAMPLES // self.burst_samples))):
            yield self._samples(self._grids(batch))

    def _packets(
        self, pieces: Iterator[bytes], flags: Flags, stream: int, size: int
    ) -> Iterator[Packet]:
        piece: bytes | None = next(pieces, b"")
        start = Flags.START
        while piece is not None:
            following = next(pieces, None)
            end = Flags.END if following is None else Flags(0)
            yield Packet(piece, self._sequence, stream, self._offset, size, flags | start | end)
            self._sequence = (self._sequence + 1) % SEQUENCE_MODULUS
            self._offset = (self._offset + len(piece)) & MAX_TRANSFER
            piece, start = following, Flags(0)

    def _grids(self, packets: Sequence[Packet]) -> np.ndarray:
        assert self._coding
        grids = phy.qam_map(self._coding.encode(packets, self.profile.fec), self.profile.qam)
        np.copyto(grids, self.profile.pilots.values, where=self.profile.pilots.known)
        return grids

    def _raw_grids(self, piece: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(piece, np.uint8))
        bits = np.pad(bits, (0, -len(bits) % self._frame_bits)).reshape(-1, self._frame_bits)
        return fill_grid(self.profile, phy.qam_map(bits, self.profile.qam))

    def _samples(self, grids: np.ndarray) -> np.ndarray:
        return self._shape(phy.modulate(self.profile.frame, grids)).ravel()
