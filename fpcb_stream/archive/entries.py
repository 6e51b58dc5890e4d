"""What each stream's entries are to the archive."""

from pydantic_core import from_json

from fpcb_stream.archive.rows import Item
from fpcb_stream.days.calendar import format_instant
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.messages import BandMessage, UpdateMessage, parse_message


def curve_item(event: CurveEvent) -> Item:
    fields = event.model_dump(mode="json", include={"series", "day", "timezone", "values", "amended"})
    return Item("curve", fields | {"times": list(map(format_instant, event.starts))})


def entry_item(stream: str, text: bytes) -> Item:
    """The item in an entry's `json` field. Raise ValueError if it is not one that could be read back."""
    if stream == "curves":
        return curve_item(CurveEvent.model_validate_json(text))
    message, fields = parse_message(text), from_json(text)
    if isinstance(message, BandMessage | UpdateMessage):
        return Item("hindcast" if stream == "hindcasts" else "band", fields)
    return Item("alert" if message.type == "alert" else "outcome", fields)
