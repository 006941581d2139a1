"""A packet's body as bytes. docs/formats.md is the reference."""

import struct
import zlib
from enum import IntFlag
from typing import NamedTuple

from .headers import Header

SEQUENCE_MODULUS = 1 << 24
STREAM_MODULUS = 1 << 24
MAX_TRANSFER = (1 << 40) - 1
MAX_MESSAGE = 1 << 24
MAX_LENGTH = (1 << 16) - 1
_PLACE = struct.Struct(">B3s5s5s")  # flags, stream, offset and size
_NUMBERS = struct.Struct(">H3s")  # length and sequence number, which start a body of format 2
STATION_EXTRA = _PLACE.size - 1  # how many more bytes a station's frame can have than a payload
OVERHEAD = {1: _PLACE.size + 4, 2: _NUMBERS.size + _PLACE.size + 4}


class Flags(IntFlag):
    START = 1  # of a message
    END = 2
    FILE = 4  # the stream is one file, so END is also the end of the stream
    PROTECTED = 8  # repair packets follow
    REPAIR = 16  # the payload is a repair symbol, and the fields name its Group
    STATION = 32  # the payload is a station's frame, and there is no stream, offset or size

    __and__ = int.__and__  # type: ignore[assignment]  # IntFlag's own is twenty times as slow


EXTENDED = Flags.REPAIR | Flags.STATION  # the packets whose header must be an extended one
_PLAIN_FLAGS = [*map(Flags, range(Flags.REPAIR))]  # a look-up is far quicker than making a flag


class Packet(NamedTuple):
    """A stretch of a stream of bytes, and where it belongs."""

    payload: bytes
    sequence: int = 0
    stream: int = 0  # tells one transfer from another
    offset: int = 0  # of the payload, in the stream
    size: int = 0  # of the whole stream, or 0 if the sender does not know it
    flags: Flags = Flags.START | Flags.END

    def body(self, header: Header) -> bytes:
        place = _PLACE.pack(
            self.flags,
            self.stream.to_bytes(3, "big"),
            self.offset.to_bytes(5, "big"),
            self.size.to_bytes(5, "big"),
        )
        content = (place[:1] if self.flags & Flags.STATION else place) + self.payload
        if header.burst_format == 2:
            content = _NUMBERS.pack(len(self.payload), self.sequence.to_bytes(3, "big")) + content
        return content + zlib.crc32(header.to_bytes() + content).to_bytes(4, "big")

    @staticmethod
    def from_body(header: Header, body: bytes) -> "Packet | None":
        """Parse a body. Returns None unless its CRC-32, which covers the header too, holds."""
        length, sequence, first = header.length, header.sequence or 0, 0
        if header.burst_format == 2:
            length, number = _NUMBERS.unpack_from(body)
            sequence, first = int.from_bytes(number, "big"), _NUMBERS.size
        is_station = header.is_extended and body[first] & Flags.STATION
        start = first + (1 if is_station else _PLACE.size)
        end = start + length
        if body[end : end + 4] != zlib.crc32(header.to_bytes() + body[:end]).to_bytes(4, "big"):
            return None
        if is_station:
            return Packet(body[start:end], sequence, flags=Flags.STATION)
        flags, *numbers = _PLACE.unpack_from(body, first)
        stream, offset, size = [int.from_bytes(number, "big") for number in numbers]
        if header.is_extended:
            kept = Flags(flags & (Flags.REPAIR | Flags.FILE | Flags.END))
            is_repair = Flags.REPAIR in kept
            return (
                Packet(body[start:end], sequence, stream, offset, size, kept) if is_repair else None
            )
        if size and offset + length > size:
            return None
        return Packet(body[start:end], sequence, stream, offset, size, _PLAIN_FLAGS[flags & 15])
