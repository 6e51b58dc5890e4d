"""Published bands and scored values, as they are kept: every digit, in less room and time than JSON."""

import struct

import msgspec
import numpy as np

from fpcb_stream.arrays import FloatArray, with_nulls
from fpcb_stream.engine.json_state import to_json
from fpcb_stream.engine.published import Published
from fpcb_stream.store.format.codec import CHECKSUM_BYTES, is_intact, with_checksum

_HEADER = struct.Struct("<qIHH")  # the first slot's start, the step, how many slots, the JSON's length


def pack_band(band: Published) -> bytes:
    text = to_json(band.fields)
    body = _HEADER.pack(band.start, band.step, band.slots, len(text)) + text + pack_values(band.curves)
    return with_checksum(body)


def unpack_band(packed: bytes) -> Published:
    """Raise ValueError if it is damaged."""
    body = packed[CHECKSUM_BYTES:]
    if len(body) < _HEADER.size or not is_intact(packed):
        raise ValueError("its checksum is wrong")
    start, step, slots, text_length = _HEADER.unpack_from(body)
    end = _HEADER.size + text_length
    curves = np.frombuffer(body[end:], "<f8").reshape(-1, slots)
    return Published(msgspec.json.decode(body[_HEADER.size : end]), start, step, curves)


def pack_values(values: FloatArray) -> bytes:
    """A day's slots, NaN where unobserved."""
    return values.astype("<f8").tobytes()


def unpack_values(packed: bytes) -> list[float | None]:
    return with_nulls(np.frombuffer(packed, "<f8"))
