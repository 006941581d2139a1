"""A packet's header and body as bytes. docs/formats.md is the reference."""

import binascii
import struct
import zlib
from dataclasses import dataclass
from enum import IntFlag

from ...phy._qam import ORDERS

VERSION = 1
CODES = ("none", "conv")
HEADER_BYTES = 8
SEQUENCE_MODULUS = 1 << 24
STREAM_MODULUS = 1 << 24
MAX_TRANSFER = (1 << 40) - 1
MAX_MESSAGE = 1 << 24
MAX_LENGTH = (1 << 16) - 1
_PLACE = struct.Struct(">B3s5s5s")
OVERHEAD = _PLACE.size + 4


class Flags(IntFlag):
    START = 1  # of a message
    END = 2
    FILE = 4  # the stream is one file, so END is also the end of the stream


@dataclass(frozen=True)
class Header:
    qam: int
    fec: str
    length: int
    sequence: int

    def to_bytes(self) -> bytes:
        mode = VERSION << 4 | ORDERS.index(self.qam) << 2 | CODES.index(self.fec)
        fields = bytes([mode]) + self.length.to_bytes(2, "big") + self.sequence.to_bytes(3, "big")
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")

    @staticmethod
    def from_bytes(data: bytes) -> "Header | None":
        """None unless the CRC holds and this release knows the mode."""
        order, code = data[0] >> 2 & 3, data[0] & 3
        if header_version(data) != VERSION or order >= len(ORDERS) or code >= len(CODES):
            return None
        return Header(
            ORDERS[order],
            CODES[code],
            int.from_bytes(data[1:3], "big"),
            int.from_bytes(data[3:6], "big"),
        )


def header_version(data: bytes) -> int:
    """The format version of a header whose CRC holds, or else 0."""
    return data[0] >> 4 if binascii.crc_hqx(data, 0xFFFF) == 0 else 0


@dataclass(frozen=True)
class Packet:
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
        content = place + self.payload
        return content + zlib.crc32(header.to_bytes() + content).to_bytes(4, "big")

    @staticmethod
    def from_body(header: Header, body: bytes) -> "Packet | None":
        """None unless the CRC-32, which covers the header too, holds."""
        end = _PLACE.size + header.length
        if body[end : end + 4] != zlib.crc32(header.to_bytes() + body[:end]).to_bytes(4, "big"):
            return None
        flags, *numbers = _PLACE.unpack_from(body)
        stream, offset, size = (int.from_bytes(number, "big") for number in numbers)
        if size and offset + header.length > size:
            return None
        return Packet(
            body[_PLACE.size : end], header.sequence, stream, offset, size, Flags(flags & 7)
        )
