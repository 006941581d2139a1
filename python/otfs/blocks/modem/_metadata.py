"""Makes PDUs and their metadata. A call into pmt is slow, so a PDU is made in as few as can be."""

import struct
from functools import lru_cache
from typing import Any

import pmt

Metadata = dict[str, Any]  # the values are floats, ints or PMTs

# The codes of pmt.serialize_str, which GNU Radio keeps stable for its files and sockets.
_PAIR, _DICT, _NIL = b"\x07", b"\x09", b"\x06"
_NUMBERS = {float: (struct.Struct(">Bd"), 0x04), int: (struct.Struct(">Bq"), 0x0D)}
_BYTE_VECTOR = struct.Struct(">BBIBx")


def as_pmt(value: Any) -> Any:
    return pmt.to_pmt(value) if type(value) in _NUMBERS else value


def as_float(value: Any) -> float | None:
    if type(value) is float:
        return value
    return pmt.to_double(value) if isinstance(value, pmt.pmt_base) and pmt.is_real(value) else None


def pmt_dict(metadata: Metadata) -> Any:
    table = pmt.make_dict()
    for key, value in metadata.items():
        table = pmt.dict_add(table, pmt.intern(key), as_pmt(value))
    return table


@lru_cache(maxsize=64)
def _entry(key: str) -> bytes:
    return _DICT + _PAIR + pmt.serialize_str(pmt.intern(key))


def pdu_of(data: bytes, metadata: Metadata) -> Any:
    vector, table = _BYTE_VECTOR.pack(0x0A, 0, len(data), 1) + data, _NIL
    for key, value in metadata.items():
        if not (number := _NUMBERS.get(type(value))):
            return pmt.cons(pmt_dict(metadata), pmt.deserialize_str(vector))
        table = _entry(key) + number[0].pack(number[1], value) + table
    return pmt.deserialize_str(_PAIR + table + vector)
