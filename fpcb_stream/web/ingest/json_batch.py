"""Readings as JSON: an object, an array of them, or one to a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from fpcb_stream.errors import InputError
from fpcb_stream.web.ingest.item import Item

_FIELDS = ("series", "time", "value", "quality")
_LIKE_TIME = re.compile(r"ts|t|at|.*(time|date).*", re.IGNORECASE)
_SPACE = re.compile(r"\s*")
# Numbers stay as they were written, since the stream holds text and the validator judges it.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def parse_json(text: str) -> Iterator[Item]:
    """
    >>> [item.fields for item in parse_json('[{"series": "hall", "value": 1.50}]')]
    [{'series': 'hall', 'value': '1.50'}]
    """
    return (_item(position, reading) for position, reading in enumerate(_readings(text)))


def _readings(text: str) -> Iterator[Any]:
    end = 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"the body is not JSON: {error}") from None
        except RecursionError:
            raise InputError("the body is nested too deeply to be readings") from None
        if isinstance(value, dict) and isinstance(value.get("readings"), list):
            value = value["readings"]
        yield from value if isinstance(value, list) else [value]


def _item(position: int, reading: Any) -> Item:
    if not isinstance(reading, dict):
        return Item(position, {}, "a reading is an object with series, time and value")
    given = {key: reading[key] for key in _FIELDS if reading.get(key) is not None}
    fields = {key: value for key, value in given.items() if isinstance(value, str)}
    for key in given:
        if key not in fields:
            return Item(position, fields, f"{key} is not a number or text")
    if "time" not in fields:
        # Stamping it on arrival would put it in the wrong slot without a word.
        for key in reading:
            if key != "time" and _LIKE_TIME.fullmatch(key[:40]):
                return Item(position, fields, f"the time goes under 'time', not {key[:40]!r}")
    return Item(position, fields)
