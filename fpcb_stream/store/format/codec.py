"""Plain data as bytes: a CRC-32, and then MessagePack with an extension for arrays. Never pickle."""

from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from msgspec import MsgspecError, msgpack
from zlib_ng.zlib_ng import crc32  # many times as fast as zlib's

from fpcb_stream.errors import ServiceError

_Data = TypeVar("_Data")
CHECKSUM_BYTES = 4


class CorruptStateError(ServiceError):
    """Something stored is missing, or is not as it was written."""


def encode(data: object) -> bytes:
    """Return the bytes of arrays and JSON values, in dataclasses, tuples, dicts and lists of any depth."""
    return with_checksum(_ENCODER.encode(data))


def decode(blob: bytes | None, kind: type[_Data]) -> _Data:
    """The inverse of `encode`, for data of this type. Raise CorruptStateError if it is damaged.

    >>> decode(encode({3: np.array([True, False])}), dict[int, np.ndarray])
    {3: array([ True, False])}
    """
    if not blob:
        raise CorruptStateError("it is missing")
    if not is_intact(blob):
        raise CorruptStateError("its checksum is wrong")
    try:
        data: _Data = _decoder(kind).decode(memoryview(blob)[CHECKSUM_BYTES:])  # type: ignore[arg-type]
    except (MsgspecError, ValueError, TypeError, RecursionError):
        raise CorruptStateError("it is not what this release stores") from None
    return data


def with_checksum(body: bytes, seed: int = 0) -> bytes:
    """Return the bytes after their CRC-32, which starts from `seed`."""
    return crc32(body, seed).to_bytes(CHECKSUM_BYTES, "little") + body


def is_intact(blob: bytes, seed: int = 0) -> bool:
    """Whether these bytes are as `with_checksum` gave them, with this `seed`."""
    return blob.startswith(crc32(memoryview(blob)[CHECKSUM_BYTES:], seed).to_bytes(CHECKSUM_BYTES, "little"))


def _pack_other(value: Any) -> Any:
    """An array is an extension that holds its label and then its values. The code is the label's length."""
    if isinstance(value, np.ndarray):
        label = _label(value.dtype, value.shape)
        return msgpack.Ext(len(label), label + value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot store {value!r}")


def _unpack_array(code: int, data: memoryview) -> Any:
    dtype, shape = _parse_label(data[:code].tobytes())
    return np.ndarray(shape, dtype, data, code).copy()


@lru_cache(maxsize=1024)
def _label(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """
    >>> _label(np.dtype("<f8"), (3, 48))
    b'<f8 3 48'
    """
    if dtype.kind not in "biuf":
        raise TypeError(f"cannot store an array of {dtype}")
    return " ".join([dtype.str, *map(str, shape)]).encode()


@lru_cache(maxsize=1024)
def _parse_label(label: bytes) -> tuple[np.dtype[Any], tuple[int, ...]]:
    name, *lengths = label.decode().split()
    if (dtype := np.dtype(name)).kind not in "biuf":
        raise ValueError("an array is not of numbers")
    return dtype, tuple(map(int, lengths))


_ENCODER = msgpack.Encoder(enc_hook=_pack_other)


@cache
def _decoder(kind: Any) -> msgpack.Decoder[Any]:
    return msgpack.Decoder(kind, ext_hook=_unpack_array)
