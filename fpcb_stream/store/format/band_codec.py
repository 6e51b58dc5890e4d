"""Published bands and scored values, as they are kept: every digit, in less room and time than JSON."""

import json
import struct
import zlib
from itertools import chain

import numpy as np

from fpcb_stream.arrays import FloatArray, with_nulls
from fpcb_stream.days.calendar import to_instant
from fpcb_stream.engine.state import Published
from fpcb_stream.messages import BandMessage, UpdateMessage

_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<qIHH")  # the first slot's start, the step, how many slots, the JSON's length
_CURVES = {"times": True, "forecast": True, "bands": {"__all__": {"lower", "upper"}}}


def pack_band(band: Published) -> bytes:
    first, second = to_instant(band.times[0]), to_instant(band.times[:2][-1])
    text = band.model_dump_json(exclude=_CURVES).encode()  # type: ignore[arg-type]
    numbers = [*band.forecast, *chain.from_iterable((*level.lower, *level.upper) for level in band.bands)]
    body = b"".join(
        [
            _HEADER.pack(first, second - first, len(band.times), len(text)),
            text,
            struct.pack(f"<{len(numbers)}d", *numbers),
        ]
    )
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def unpack_band(packed: bytes) -> Published:
    """Raise ValueError if it is damaged."""
    body = packed[_CHECKSUM.size :]
    if len(body) < _HEADER.size or not packed.startswith(_CHECKSUM.pack(zlib.crc32(body))):
        raise ValueError("its checksum is wrong")
    first, step, slots, text_length = _HEADER.unpack_from(body)
    fields = json.loads(body[_HEADER.size : _HEADER.size + text_length])
    curves = iter(np.frombuffer(body, "<f8", offset=_HEADER.size + text_length).reshape(-1, slots).tolist())
    fields["times"] = [(first + slot * step) // 1000 for slot in range(slots)]
    fields["forecast"] = next(curves)
    for level in fields["bands"]:
        level["lower"], level["upper"] = next(curves), next(curves)
    return (UpdateMessage if fields["type"] == "update" else BandMessage).model_validate(fields)


def pack_values(values: FloatArray) -> bytes:
    """A day's slots, NaN where unobserved."""
    return values.astype("<f8").tobytes()


def unpack_values(packed: bytes) -> list[float | None]:
    return with_nulls(np.frombuffer(packed, "<f8"))
