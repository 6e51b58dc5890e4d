"""A series' state, and the compare-and-set that replaces it together with its messages."""

import json
import logging
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import from_json

from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.banding import Published
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.series import Series, parts_in_use
from fpcb_stream.messages import STREAM_OF_TYPE, BandMessage, Message
from fpcb_stream.store.format import band_codec as kept
from fpcb_stream.store.format import codec
from fpcb_stream.store.format import record_codec as record
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.readings.raw import Intake
from fpcb_stream.store.transport.commands import Command, call
from fpcb_stream.store.transport.errands import Errand, Trip, run_alone

log = logging.getLogger(__name__)

_HEAD_FIELDS = ("revision", "cursor", "ledger", "watch", "outbox")
_SCAN_BATCH = 500
_DRAFT_SECONDS = 60


class Offsets(BaseModel):
    """What of the intake the state has taken in, and how many messages it has sent."""

    changes: int = 0
    amendments: int = 0
    covariates_backfill_at: int = 0
    sent: dict[str, int] = {}  # the last number, by stream
    # Numbers start from the clock, so a series that begins again is not taken for a repeat of its old self.
    numbered_from: int = Field(default_factory=lambda: time.time_ns() // 1000)


@dataclass
class SeriesHeader:
    """The small part of a series' state, which is read on every look at it."""

    name: str
    revision: bytes  # empty for a series with no state yet
    cursor: SeriesProgress | None  # None until a scheduler has looked at it
    ledger: Offsets
    watch: bytes  # the monitor's JSON; empty at first
    outbox: bytes  # messages that are committed, and perhaps not published
    intake: Intake
    held: bool


@dataclass
class Changes:
    """What a commit writes besides the head."""

    series: Series | None = None
    parts: Sequence[str] = ()
    messages: Sequence[Message] = ()
    issued: Mapping[BandKey, Published] = field(default_factory=dict)
    records: Sequence[DayRecord] = ()
    closed: tuple[int, list[float | None]] | None = None  # a day that was scored, and its values
    closed_until: int | None = None  # readings before this instant are late from now on


class ConflictError(Exception):
    """Another process changed the series first."""


class StateStore:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._client, self._keys = layout, layout.client, layout.keys

    def names(self) -> list[str]:
        return sorted({name.decode() for name in self._client.sscan_iter(self._keys.registry, count=1000)})

    def exists(self, name: str) -> bool:
        return bool(self._client.sismember(self._keys.registry, name))

    def head(self, name: str) -> SeriesHeader:
        (head,) = self.heads([name])
        if isinstance(head, Exception):
            raise head
        return head

    def heads(self, names: Sequence[str]) -> Iterator[SeriesHeader | Exception]:
        """A series that cannot be read gives its error, and harms no other."""
        for first in range(0, len(names), _SCAN_BATCH):
            batch = names[first : first + _SCAN_BATCH]
            commands: list[Command] = []
            for name in batch:
                commands += (
                    Command(("HMGET", self._keys.series(name, "state"), *_HEAD_FIELDS)),
                    Command(("HGETALL", self._keys.series(name, "intake"))),
                    Command(("SCARD", self._keys.series(name, "hold"))),
                )
            replies = self._layout.connection.execute(commands, raise_on_error=False)
            for index, name in enumerate(batch):
                yield _parse_head(name, replies[3 * index : 3 * index + 3])

    def reading_job(self, name: str) -> Errand[SeriesHeader]:
        """The head without its intake and its hold, which a worker has no use for."""
        (fields,) = yield Trip([Command(("HMGET", self._keys.series(name, "state"), *_HEAD_FIELDS))])
        if isinstance(head := _parse_head(name, [fields, [], 0]), Exception):
            raise head
        return head

    def watches(self) -> Iterator[tuple[str, bytes]]:
        """Every series that has any, with the monitor's JSON for it."""
        names = self.names()
        for first in range(0, len(names), _SCAN_BATCH):
            batch = names[first : first + _SCAN_BATCH]
            pipeline = self._layout.connection.pipeline()
            for name in batch:
                pipeline.hget(self._keys.series(name, "state"), "watch")
            replies = zip(batch, pipeline.execute(raise_on_error=False), strict=True)
            yield from ((name, watch) for name, watch in replies if watch and isinstance(watch, bytes))

    def load(self, head: SeriesHeader, parts: Sequence[str]) -> tuple[Series, bool]:
        return run_alone(self._layout.connection, self.loading(head, parts))

    def loading(self, head: SeriesHeader, parts: Sequence[str]) -> Errand[tuple[Series, bool]]:
        """The series with its history and these parts, and whether they were whole or must be rebuilt."""
        assert head.cursor is not None
        fields = ["history", *(part for part in parts_in_use(head.cursor, parts) if part != "history")]
        # MGET gives nothing for a key of the wrong type. The revision is read last, and vouches for the rest.
        *found, revision = yield Trip(
            [
                *(Command(("MGET", self._keys.series(head.name, part))) for part in fields),
                Command(("HGET", self._keys.series(head.name, "state"), "revision")),
            ]
        )
        blobs = [blob for (blob,) in found]
        if (revision or b"") != head.revision:
            raise ConflictError
        try:
            history = codec.decode(blobs[0])
        except codec.CorruptStateError as error:
            raise codec.CorruptStateError(f"the stored curves are corrupt: {error}") from None
        series = Series(head.name, head.cursor, history)
        try:
            series.load({part: codec.decode(blob) for part, blob in zip(fields[1:], blobs[1:], strict=True)})
        except (codec.CorruptStateError, KeyError, TypeError, ValueError) as error:
            log.warning("the model of %r is corrupt (%s); rebuilding it from the curves", head.name, error)
            series.reset_model(series.history)
            return series, False
        return series, True

    def commit(self, head: SeriesHeader, changes: Changes) -> None:
        run_alone(self._layout.connection, self.committing(head, changes))

    def committing(self, head: SeriesHeader, changes: Changes) -> Errand[None]:
        """Write the head as it now stands with these changes, then publish the messages."""
        assert head.cursor is not None and not head.outbox
        texts = {id(message): message.model_dump_json() for message in changes.messages}
        lines = []
        for message in changes.messages:
            stream = STREAM_OF_TYPE[message.type]
            head.ledger.sent[stream] = head.ledger.sent.get(stream, head.ledger.numbered_from) + 1
            lines.append(f"{stream} {head.ledger.sent[stream]} {texts[id(message)]}")
        revision, outbox = uuid.uuid4().hex.encode(), "\n".join(lines).encode()

        state: dict[str, str | bytes] = {
            "revision": revision,
            "cursor": head.cursor.model_dump_json(),
            "ledger": head.ledger.model_dump_json(),
            "watch": head.watch,
            "outbox": outbox,
        }
        issued = {key: texts[id(message)] for key, message in changes.issued.items()}
        bands = {_band_field(key): kept.pack_band(message) for key, message in changes.issued.items()}
        latest = {str(key.horizon): text for key, text in issued.items() if key.update_time is None}
        records = [record.pack(line) for line in changes.records]

        plan: dict[str, Any] = {}
        if changes.closed is not None:
            day, values = changes.closed
            bands[f"{day}/values"] = kept.pack_values(values)
            settings = head.cursor.settings
            plan |= {"keep_from": day - settings.keep_band_days + 1, "horizons": settings.horizon_days}
        if changes.closed_until is not None:
            plan |= {
                "closed_until": str(changes.closed_until),
                "last_bucket": changes.closed_until // DAY,
                "changes_seen": head.intake.changes,
            }
        plan |= {"state": list(state), "bands": list(bands), "latest": list(latest), "records": len(records)}

        keys = [
            self._keys.series(head.name, part) for part in ("state", "intake", "bands", "latest", "record")
        ]
        # Lua would hash and copy the model's arrays, so each goes ahead as a draft that the script renames.
        drafts = []
        if changes.series is not None:
            for part in parts_in_use(head.cursor, changes.parts):
                key = self._keys.series(head.name, part)
                draft, blob = f"{key}:{revision.decode()}", codec.encode(changes.series.dump(part))
                drafts.append(Command(("SET", draft, blob, "EX", _DRAFT_SECONDS)))
                keys += (draft, key)
        values_in_order = [*state.values(), *bands.values(), *latest.values(), *records]
        script = call("commit", keys, [head.revision, json.dumps(plan), *values_in_order])
        *_, committed = yield Trip([*drafts, script], replicated=True)
        if not committed:
            raise ConflictError
        head.revision, head.outbox = revision, outbox
        yield from self._publishing(head)

    def flush(self, head: SeriesHeader) -> None:
        """Publish the outbox. Anyone may, at any time: each message is appended once."""
        if head.outbox:
            # Whoever committed it may have died before the replicas had it.
            check = Command(["HGET", self._keys.series(head.name, "state"), "revision"])
            if self._layout.connection.execute([check], replicated=True) != [head.revision]:
                raise ConflictError
            run_alone(self._layout.connection, self._publishing(head))

    def _publishing(self, head: SeriesHeader) -> Errand[None]:
        if not head.outbox:
            return
        numbered: dict[str, list[bytes]] = {}
        for line in head.outbox.split(b"\n"):
            stream, number, text = line.split(b" ", 2)
            numbered.setdefault(stream.decode(), []).extend((number, text))
        calls = [
            call("publish", [self._keys.stream(stream), self._keys.appended(stream)], [head.name, *messages])
            for stream, messages in numbered.items()
        ]
        yield Trip(calls, replicated=True)
        yield Trip([call("clear_outbox", [self._keys.series(head.name, "state")], [head.revision])])
        head.outbox = b""

    def published(self, name: str, keys: Sequence[BandKey]) -> dict[BandKey, Published]:
        return run_alone(self._layout.connection, self.reading_published(name, keys))

    def reading_published(self, name: str, keys: Sequence[BandKey]) -> Errand[dict[BandKey, Published]]:
        """Those of these bands and updates that are kept: all pending ones, and `keep_band_days` more."""
        if not keys:
            return {}
        (blobs,) = yield Trip([Command(("HMGET", self._keys.series(name, "bands"), *map(_band_field, keys)))])
        messages = {}
        for key, blob in zip(keys, blobs, strict=True):
            try:
                if blob:
                    messages[key] = kept.unpack_band(blob)
            except ValueError:
                log.warning("a stored band of %r is corrupt; its day cannot be scored", name)
        return messages

    def kept_bands(self, name: str) -> list[BandKey]:
        fields = (field.decode().split("/") for field in self._client.hkeys(self._keys.series(name, "bands")))
        keys = [BandKey(int(day), int(kind), *rest) for day, kind, *rest in fields if kind != "values"]
        return sorted(keys, key=lambda key: (key.day, key.horizon, key.update_time or ""))

    def scored_values(self, name: str, day: int) -> list[float | None] | None:
        """A closed day's real slots as they were scored, for as long as its bands are kept."""
        blob = self._client.hget(self._keys.series(name, "bands"), f"{day}/values")
        return kept.unpack_values(blob) if blob else None

    def latest(self, name: str) -> list[BandMessage]:
        """The newest band at each horizon."""
        texts = self._client.hvals(self._keys.series(name, "latest"))
        return sorted(map(BandMessage.model_validate_json, texts), key=lambda band: band.horizon)

    def records(self, name: str) -> list[DayRecord]:
        return [record.unpack(line) for line in self._client.lrange(self._keys.series(name, "record"), 0, -1)]


def _parse_head(name: str, replies: list[Any]) -> SeriesHeader | Exception:
    for reply in replies:
        if isinstance(reply, Exception):
            return reply
    (revision, cursor, ledger, watch, outbox), intake, holders = replies
    try:
        return SeriesHeader(
            name=name,
            revision=revision or b"",
            cursor=SeriesProgress.model_validate_json(cursor) if revision else None,
            ledger=Offsets.model_validate_json(ledger) if revision else Offsets(),
            watch=_sound_watch(name, watch),
            outbox=outbox or b"",
            intake=Intake.parse(intake),
            held=holders > 0,
        )
    except ValueError:
        return codec.CorruptStateError("the stored cursor is corrupt")


def _sound_watch(name: str, watch: bytes | None) -> bytes:
    try:
        from_json(watch or b"{}")
    except ValueError:
        log.warning("the alert state of %r is corrupt; it starts afresh", name)
        return b""
    return watch or b""


def _band_field(key: BandKey) -> str:
    return "/".join(str(part) for part in key if part is not None)
