"""The small parts of a series' state, which every step reads and writes as JSON."""

from functools import cache
from typing import Any, Self

import msgspec

# Turns fields into JSON's bytes. It takes numpy's numbers too.
to_json = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode


class JsonState(msgspec.Struct):
    """Typed fields that are checked when they are read. A pydantic model is slower to use."""

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        """Raise ValueError if the text is not this class's. A field that it does not know is ignored."""
        try:
            state: Self = _decoder(cls).decode(text)
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(f"this is no {cls.__name__}: {error}") from None
        return state

    def to_json(self) -> bytes:
        """Return the text that `from_json` reads."""
        return to_json(self)


@cache
def _decoder(kind: type[JsonState]) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind, strict=False)
