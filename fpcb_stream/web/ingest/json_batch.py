"""Readings as JSON: an object, an array of them, or one to a line."""

import re
from collections.abc import Iterator
from typing import Any

from fpcb_stream.web.ingest.item import Item
from fpcb_stream.web.ingest.json_walk import readings_in

_FIELDS = ("series", "time", "value", "quality")
_LIKE_TIME = re.compile(r"ts|t|at|.*(time|date).*", re.IGNORECASE)


def parse_json(text: str) -> Iterator[Item]:
    """
    >>> [item.fields for item in parse_json('[{"series": "hall", "value": 1.50}]')]
    [{'series': 'hall', 'value': '1.50'}]
    """
    return (_item(position, reading) for position, reading in enumerate(readings_in(text)))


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
