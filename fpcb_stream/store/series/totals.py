"""What is noted of a total between one summing of its members and the next. It can all be made again."""

from contextlib import suppress

from pydantic import BaseModel, ValidationError

from fpcb_stream.engine.totals import Sent
from fpcb_stream.store.format.layout import Layout


class TotalNotes(BaseModel):
    """How far a total has been summed, and from what."""

    members: dict[str, str] = {}  # each one's signature, which changes when its closed days may have
    open_day: int | None = None  # the first day that some member had not closed
    last_days: dict[str, int] = {}  # each member's last day with a value, before `open_day`
    sent: dict[int, Sent] = {}  # by day
    queued: list[str] = []  # how far the streams of readings reached once those were sent
    complete_at: int = 0  # the members' readings up to this wall time are in it
    changes: list[int] = []  # the latest days on which the membership changed
    missing: str = ""  # in words, for `status`


class TotalStore:
    """Keeps each total's notes in a key of its own."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def load(self, name: str) -> TotalNotes:
        """Empty if there are none, or they are damaged."""
        with suppress(ValidationError):
            return TotalNotes.model_validate_json(self._layout.client.get(self._key(name)) or "{}")
        return TotalNotes()

    def save(self, name: str, notes: TotalNotes) -> None:
        """Also list the total among the series, so that it is seen even while it has no reading."""
        self._layout.connection.run(
            "admit", [self._layout.keys.registry], self._layout.settings.limits.series, name
        )
        self._layout.client.set(self._key(name), notes.model_dump_json())

    def delete(self, name: str) -> None:
        """The total is then summed afresh."""
        self._layout.client.delete(self._key(name))

    def _key(self, name: str) -> str:
        return self._layout.keys.series(name, "members")
