"""What the parsers make of a body."""

from typing import NamedTuple


class Item(NamedTuple):
    """One reading as a parser found it, before it is validated."""

    position: int  # from 0: its place in a JSON batch, or its line
    fields: dict[str, str]  # as on the readings stream
    fault: str | None = None  # why it is refused, if the parser can tell already
