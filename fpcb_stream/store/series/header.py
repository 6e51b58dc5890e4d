"""A series' `state` hash, whose small fields are read whenever a process handles the series."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec

from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.engine.json_state import JsonState
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.engine.series_model import SeriesModel
from fpcb_stream.engine.state import SeriesState
from fpcb_stream.errors import ServiceError
from fpcb_stream.model.head import MODEL_VERSION, Head
from fpcb_stream.model.table import DayTable
from fpcb_stream.phases import Phases
from fpcb_stream.settings.resolved import parse_resolved
from fpcb_stream.store.format import codec
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.format.table_codec import StoredTable
from fpcb_stream.store.readings.intake import Intake

log = logging.getLogger(__name__)

# The hash also has `job`, `columns` and `stand_ins`, which are read when they are needed.
HEADER_FIELDS = (
    "revision",
    "format",
    "settings",
    "recut_to",
    "progress",
    "offsets",
    "alerts",
    "outbox",
)


class NewerStateError(ServiceError):
    """A later release has written this series, and it is left to that release's processes."""


def _microseconds() -> int:
    return time.time_ns() // 1000


class Offsets(JsonState):
    """How much of its intake a series' state has taken in, and how many messages it has sent."""

    changes: int = 0
    amendments: int = 0
    sources_backfill_at: int = 0
    sent: dict[str, int] = {}  # the last number, by stream
    # Numbers start from the clock, so a series that begins again is not taken for a repeat of its old self.
    numbered_from: int = msgspec.field(default_factory=_microseconds)
    # Message ids recur when a series begins again, and this tells them apart.
    incarnation: int = msgspec.field(default_factory=_microseconds)

    def late_days(self, intake: Intake) -> list[int]:
        """Return the UTC days that may hold late readings which the state has not taken in."""
        changed = intake.buckets.items() if intake.amendments != self.amendments else ()
        return [day for day, change in changed if change > self.changes]


@dataclass
class SeriesHeader:
    """A series' state without its model and its bands, and what the store needs in order to replace it."""

    name: str
    revision: bytes  # empty if no state is stored yet
    state: SeriesState | None  # None until a scheduler has seen the series
    offsets: Offsets
    intake: Intake
    outbox: bytes = b""  # messages that are committed, and perhaps not published
    locked: bool = False  # by a `send` that is under way
    # As they are stored, so that a commit writes only what differs:
    fields: Mapping[str, bytes] | None = None
    table: StoredTable | None = None

    @property
    def progress(self) -> SeriesProgress:
        """The state's, or a new series'."""
        return self.state.progress if self.state else SeriesProgress()

    @property
    def alerts(self) -> AlertState:
        """The state's, or a new series'."""
        return self.state.alerts if self.state else AlertState()


def check_model_version(progress: SeriesProgress) -> None:
    """Model versions only rise, so that workers of two releases do not undo each other's rebuilds."""
    if (version := progress.model_version) > MODEL_VERSION:
        raise NewerStateError(f"its model has version {version}, which is newer than this release's")


def state_fields(state: SeriesState) -> dict[str, bytes]:
    """Return the fields that `parse_state` reads."""
    return {
        "format": b"%d" % FORMAT_VERSION,
        "settings": state.resolved.as_json,
        "recut_to": state.recut_to.as_json if state.recut_to else b"",
        "progress": state.progress.to_json(),
        "alerts": state.alerts.to_json(),
    }


def parse_state(name: str, fields: Mapping[str, bytes]) -> SeriesState:
    """Return the state without its large parts. Raise a ServiceError if it cannot be read."""
    if fields.get("format") != b"%d" % FORMAT_VERSION:
        raise codec.CorruptStateError("its stored state has not been upgraded; the service's log says why")
    try:
        progress = SeriesProgress.from_json(fields["progress"])
        resolved = parse_resolved(fields["settings"])
        recut_to = parse_resolved(text) if (text := fields.get("recut_to")) else None
    except (ValueError, KeyError):
        raise codec.CorruptStateError("its stored progress or settings are corrupt") from None
    try:
        alerts = AlertState.from_json(fields.get("alerts", b"{}"))
    except ValueError:
        log.warning("the alert state of %r is corrupt; starting it afresh", name)
        alerts = AlertState()
    return SeriesState(name, resolved, progress, alerts, recut_to)


def parse_header(name: str, values: list[bytes | None], intake: Intake, locked: bool = False) -> SeriesHeader:
    """Return the header with these values of `HEADER_FIELDS`. Raise a ServiceError if they are damaged."""
    fields = {field: value for field, value in zip(HEADER_FIELDS, values, strict=True) if value is not None}
    if not fields.get("revision"):
        return SeriesHeader(name, b"", None, Offsets(), intake, locked=locked)
    state = parse_state(name, fields)
    try:
        offsets = Offsets.from_json(fields["offsets"])
    except (ValueError, KeyError):
        raise codec.CorruptStateError("its stored progress or settings are corrupt") from None
    return SeriesHeader(
        name, fields["revision"], state, offsets, intake, fields.get("outbox", b""), locked, fields
    )


def load_model(state: SeriesState, table: DayTable, head: bytes | None, now: int) -> Phases[None]:
    """Give the state its model. A damaged head is marked as lost since `now`, and so is rebuilt."""
    settings = state.settings
    if state.progress.fitted:
        try:
            decoded = codec.decode(head, Head)
            yield
            state.model = SeriesModel(state.name, settings, table, decoded)
            return
        except (codec.CorruptStateError, KeyError, TypeError, ValueError) as error:
            log.warning("the model of %r is corrupt (%s); rebuilding it from the curves", state.name, error)
            state.progress.unfitted_since = now
    state.model = SeriesModel(state.name, settings, table)
