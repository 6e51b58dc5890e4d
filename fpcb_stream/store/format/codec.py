"""Plain data as bytes: JSON, and then the arrays that it refers to. Never pickle.

The bytes are a CRC-32 of all that follows, the JSON's length, the JSON, and the arrays. Each array starts at
a multiple of 8 bytes.
"""

import json
import struct
from dataclasses import is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter
from zlib_ng.zlib_ng import crc32  # many times as fast as zlib's

from fpcb_stream.errors import ServiceError

_Data = TypeVar("_Data")

_PREFIX = struct.Struct("<II")
_WORD = 8


class CorruptStateError(ServiceError):
    """Something stored is missing, or is not as it was written."""


def encode(data: object) -> bytes:
    """Return the bytes of arrays and JSON values, in dataclasses, tuples, dicts and lists of any depth."""
    chunks: list[Any] = []

    def refer(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            chunks.extend((value.ravel(), bytes(-value.nbytes % _WORD)))
            return {"$array": value.dtype.str, "shape": value.shape}
        if isinstance(value, np.generic):
            return value.item()
        if is_dataclass(value) or isinstance(value, BaseModel):
            return vars(value)
        raise TypeError(f"cannot store {value!r}")

    text = json.dumps(data, default=refer, separators=(",", ":"), check_circular=False).encode()
    text += b" " * (-len(text) % _WORD)
    blob = bytearray().join([_PREFIX.pack(0, len(text)), text, *chunks])
    _PREFIX.pack_into(blob, 0, crc32(memoryview(blob)[4:]), len(text))
    return bytes(blob)


def decode(blob: bytes | None, kind: type[_Data]) -> _Data:
    """The inverse of `encode`, for data of this type. Raise CorruptStateError if it is damaged.

    >>> decode(encode({3: np.array([True, False])}), dict[int, np.ndarray])
    {3: array([ True, False])}
    """
    if blob is None or len(blob) < _PREFIX.size:
        raise CorruptStateError("it is missing")
    checksum, text_length = _PREFIX.unpack_from(blob)
    if crc32(memoryview(blob)[4:]) != checksum:
        raise CorruptStateError("its checksum is wrong")
    offset, memory = _PREFIX.size + text_length, bytearray(blob)  # which the arrays share, and may change

    def resolve(mapping: dict[str, Any]) -> Any:
        nonlocal offset
        if "$array" not in mapping:
            return mapping
        array = np.ndarray(mapping["shape"], mapping["$array"], memory, offset)
        offset += array.nbytes + -array.nbytes % _WORD
        return array

    try:
        plain = json.loads(blob[_PREFIX.size : offset].decode(), object_hook=resolve)
        data: _Data = _adapter(kind).validate_python([plain])[0]  # type: ignore[arg-type]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise CorruptStateError("it is not what this release stores") from None
    return data


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # In a list, because pydantic takes no configuration for a dataclass itself.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))
