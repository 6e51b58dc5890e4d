"""State as bytes: JSON, then the arrays that it refers to. Never pickle.

Layout: `FPCB`, the format version (2 bytes, and 2 spare), a checksum of what follows the header (8), the
JSON's length (8), the JSON, and the arrays. Each array starts at a multiple of 8 bytes.
"""

import json
import math
import struct
from typing import Any

import numpy as np
from zlib_ng.zlib_ng import (
    crc32,  # many times as fast as zlib's, which would slow a day's step by a twentieth
)

from fpcb_stream.arrays import State
from fpcb_stream.errors import ServiceError
from fpcb_stream.store.format.decimals import Decimals, from_decimals, to_decimals
from fpcb_stream.store.format.layout import FORMAT_VERSION

_HEADER = struct.Struct("<4sH2xQQ")
_MAGIC = b"FPCB"
_WORD = 8
_LARGE_ARRAY = 4096


class CorruptStateError(ServiceError):
    """Something stored is missing, or is not as it was written."""


def encode(state: State) -> bytearray:
    """Arrays and JSON values, in dicts and lists of any depth, as bytes."""
    chunks: list[Any] = []

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"cannot store {value!r}")
        if value.size >= _LARGE_ARRAY and value.dtype == np.float64 and (decimals := to_decimals(value)):
            return {"$decimals": decimals}
        chunk = np.packbits(value) if value.dtype.kind == "b" else value.ravel()
        chunks.extend((chunk, bytes(-chunk.nbytes % _WORD)))
        return {"$array": value.dtype.str, "shape": value.shape}

    text = json.dumps(state, default=refer, separators=(",", ":"), check_circular=False).encode()
    text += b" " * (-len(text) % _WORD)
    blob = bytearray().join([bytes(_HEADER.size), text, *chunks])
    _HEADER.pack_into(blob, 0, _MAGIC, FORMAT_VERSION, _checksum(blob, len(text), FORMAT_VERSION), len(text))
    return blob


def decode(blob: bytes | bytearray | None) -> State:
    """The inverse of `encode`, for this format version or an earlier one.

    >>> decode(encode({"seen": np.array([True, False]), "days": [1, 2]}))
    {'seen': array([ True, False]), 'days': [1, 2]}
    """
    if blob is None or len(blob) < _HEADER.size or not blob.startswith(_MAGIC):
        raise CorruptStateError("it is missing, or is not fpcb-stream state")
    _, version, checksum, text_length = _HEADER.unpack_from(blob)
    if version > FORMAT_VERSION:
        raise ServiceError(f"stored state has format version {version}, which is newer than this release")
    if len(blob) % _WORD or _checksum(blob, text_length, version) != checksum:
        raise CorruptStateError("its checksum is wrong")
    offset, memory = _HEADER.size + text_length, bytearray(blob)  # which the arrays share, and may change

    def resolve(mapping: dict[str, Any]) -> Any:
        nonlocal offset
        if "$array" not in mapping:
            return from_decimals(Decimals(*mapping["$decimals"])) if "$decimals" in mapping else mapping
        dtype, shape = mapping["$array"], mapping["shape"]
        array: Any
        if dtype == "|b1":
            size = math.prod(shape)
            stored = np.frombuffer(memory, np.uint8, (size + 7) // 8, offset)
            array = np.unpackbits(stored, count=size).view(bool).reshape(shape)
        else:
            array = stored = np.ndarray(shape, dtype, memory, offset)
        offset += stored.nbytes + -stored.nbytes % _WORD
        return array

    state: State = json.loads(blob[_HEADER.size : offset].decode(), object_hook=resolve)
    return state


def _checksum(blob: bytes | bytearray, text_length: int, version: int) -> int:
    if version > 1:
        return crc32(memoryview(blob)[_HEADER.size :], text_length & 0xFFFFFFFF) | text_length >> 32 << 32
    words = np.frombuffer(blob, "<u8", offset=_HEADER.size)  # format 1 summed them, and so missed a swap
    return (int(np.add.reduce(words)) + len(words) + text_length) % 2**64
