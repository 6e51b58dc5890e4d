"""State as bytes: JSON, then the arrays that it refers to. Never pickle.

Layout: `FPCB`, format version (2 bytes), CRC-32 of the rest (4), the JSON's length (4), JSON, arrays.
"""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from fpcb_stream.arrays import State
from fpcb_stream.errors import ServiceError
from fpcb_stream.store.layout import FORMAT_VERSION

_HEADER = struct.Struct("<4sHII")
_MAGIC = b"FPCB"


class CorruptStateError(ServiceError):
    pass


def encode(state: State) -> bytes:
    chunks: list[Any] = []

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"cannot store {value!r}")
        chunks.append(np.packbits(value) if value.dtype == bool else value.ravel())
        return {"$array": value.dtype.str, "shape": value.shape}

    text = json.dumps(state, default=refer, separators=(",", ":")).encode()
    checksum = zlib.crc32(text)
    for chunk in chunks:
        checksum = zlib.crc32(chunk, checksum)
    return b"".join([_HEADER.pack(_MAGIC, FORMAT_VERSION, checksum, len(text)), text, *chunks])


def decode(blob: bytes | None) -> State:
    """
    >>> decode(encode({"seen": np.array([True, False]), "days": [1, 2]}))
    {'seen': array([ True, False]), 'days': [1, 2]}
    """
    if blob is None or len(blob) < _HEADER.size or not blob.startswith(_MAGIC):
        raise CorruptStateError("it is missing, or is not fpcb-stream state")
    _, version, checksum, text_length = _HEADER.unpack_from(blob)
    if version > FORMAT_VERSION:
        raise ServiceError(f"stored state has format version {version}, which is newer than this release")
    if zlib.crc32(memoryview(blob)[_HEADER.size :]) != checksum:
        raise CorruptStateError("its checksum is wrong")
    offset = _HEADER.size + text_length

    def resolve(mapping: dict[str, Any]) -> Any:
        nonlocal offset
        if "$array" not in mapping:
            return mapping
        dtype, size = np.dtype(mapping["$array"]), math.prod(mapping["shape"])
        if dtype.kind == "b":
            stored = np.frombuffer(blob, np.uint8, (size + 7) // 8, offset)
            array = np.unpackbits(stored, count=size).view(bool)
        else:
            stored = np.frombuffer(blob, dtype, size, offset)
            array = stored.copy()
        offset += stored.nbytes
        return array.reshape(mapping["shape"])

    state: State = json.loads(blob[_HEADER.size : offset], object_hook=resolve)
    return state
