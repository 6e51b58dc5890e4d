"""Storing transitions: a compare-and-set replaces each series' state together with its messages."""

import json
import uuid
from collections.abc import Sequence
from typing import Any

from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.series_model import parts_in_use
from fpcb_stream.engine.state import Transition
from fpcb_stream.messages import STREAM_OF_TYPE
from fpcb_stream.store.format import band_codec, codec, record_codec
from fpcb_stream.store.format.keys import Keys
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.format.migrations import FORMAT_1_FIELDS
from fpcb_stream.store.series.header import Offsets, SeriesHeader
from fpcb_stream.store.transport.commands import Command, call

_DRAFT_SECONDS = 60


class ConflictError(Exception):
    """Another process changed the series first."""


def band_field(key: BandKey) -> str:
    """The field of a series' `bands` hash that keeps this band."""
    return "/".join(str(part) for part in key if part is not None)


def commit_many(layout: Layout, steps: Sequence[tuple[SeriesHeader, Transition]]) -> list[bool]:
    """Store each transition and publish its messages. False where another process came first."""
    commands: list[Command] = []
    scripts = []
    for header, transition in steps:
        commands += _commit_commands(layout.keys, header, transition)
        scripts.append(len(commands) - 1)
    replies = layout.connection.execute(commands, replicated=True)
    committed = [bool(replies[index]) for index in scripts]
    _publish(layout, [header for (header, _), done in zip(steps, committed, strict=True) if done])
    return committed


def flush_outboxes(layout: Layout, headers: Sequence[SeriesHeader]) -> None:
    """Publish what was committed by a process that then died. Anyone may: each message is appended once."""
    if headers := [header for header in headers if header.outbox]:
        # It may have died before the replicas had the commit, so this waits for them.
        checks = [
            Command(["HGET", layout.keys.series(header.name, "state"), "revision"]) for header in headers
        ]
        if layout.connection.execute(checks, replicated=True) != [header.revision for header in headers]:
            raise ConflictError
        _publish(layout, headers)


def _commit_commands(keys: Keys, header: SeriesHeader, transition: Transition) -> list[Command]:
    """The drafts, then the script. The header is left as it will be if they succeed."""
    assert not header.outbox
    state, read_revision = transition.state, header.revision
    if transition.restarted:
        header.offsets.incarnation = Offsets().incarnation
    texts = {id(message): message.model_dump_json() for message in transition.messages}
    outbox = [(STREAM_OF_TYPE[message.type], texts[id(message)]) for message in transition.messages]
    outbox += [("curves", curve.model_dump_json()) for curve in transition.curves]
    outbox += [("hindcasts", band.model_dump_json()) for band in transition.hindcasts]
    header.state, header.revision = state, uuid.uuid4().hex.encode()
    header.outbox = _numbered(outbox, header.offsets)

    plan: dict[str, Any] = {}
    fields = header.encode() | {b"revision": header.revision, b"outbox": header.outbox}
    if header.migrated:
        fields[b"job"], plan["obsolete"] = (
            header.migrated[b"job"],
            [name.decode() for name in FORMAT_1_FIELDS],
        )
    if transition.job_days_changed:
        days = [day.dump() for day in state.job_days]
        fields[b"job"] = bytes(codec.encode({"days": days})) if days else b""
    keep_from = 0
    if transition.scored:
        keep_from = transition.scored[-1].day - state.settings.keep_band_days + 1
        plan |= {"keep_from": keep_from, "horizons": state.settings.horizon_days}
    if transition.late_before is not None:
        plan |= {
            "closed_until": str(transition.late_before),
            "last_bucket": transition.late_before // DAY,
            "changes_seen": header.intake.changes,
        }
    issued = transition.issued.items()
    bands = {band_field(key): band_codec.pack_band(band) for key, band in issued if key.day >= keep_from}
    bands |= {
        f"{day.day}/values": band_codec.pack_values(day.values)
        for day in transition.scored
        if day.day >= keep_from
    }
    latest = {str(key.horizon): texts[id(band)] for key, band in issued if key.update_time is None}
    records = [record_codec.pack(line) for line in transition.records]
    plan |= {"state": [name.decode() for name in fields], "bands": list(bands), "latest": list(latest)}
    plan["records"] = len(records)

    script_keys = [keys.series(state.name, part) for part in ("state", "intake", "bands", "latest", "record")]
    # Lua would hash and copy the model's arrays, so each goes ahead as a draft that the script renames.
    drafts = []
    for part in parts_in_use(state.settings, tuple(sorted(transition.parts))):
        assert state.model is not None
        key = keys.series(state.name, part)
        draft = f"{key}:{header.revision.decode()}"
        drafts.append(Command(("SET", draft, codec.encode(state.model.dump(part)), "EX", _DRAFT_SECONDS)))
        script_keys += (draft, key)
    values: list[Any] = [*fields.values(), *bands.values(), *latest.values(), *records]
    return [*drafts, call("commit", script_keys, [read_revision, json.dumps(plan), *values])]


def _numbered(messages: Sequence[tuple[str, str]], offsets: Offsets) -> bytes:
    """An outbox: a line for each message, with its stream, its number there and its JSON."""
    lines = []
    for stream, text in messages:
        offsets.sent[stream] = offsets.sent.get(stream, offsets.numbered_from) + 1
        lines.append(f"{stream} {offsets.sent[stream]} {text}")
    return "\n".join(lines).encode()


def _publish(layout: Layout, headers: Sequence[SeriesHeader]) -> None:
    keys, appends, clears = layout.keys, [], []
    for header in headers:
        numbered: dict[str, list[bytes]] = {}
        for line in header.outbox.split(b"\n") if header.outbox else ():
            stream, number, text = line.split(b" ", 2)
            numbered.setdefault(stream.decode(), []).extend((number, text))
        for name, messages in numbered.items():
            arguments: list[Any] = [header.name, header.offsets.incarnation, *messages]
            appends.append(call("publish", [keys.stream(name), keys.appended(name)], arguments))
        if numbered:
            clears.append(call("clear_outbox", [keys.series(header.name, "state")], [header.revision]))
    layout.connection.execute(appends, replicated=True)
    layout.connection.execute(clears)
    for header in headers:
        header.outbox = b""
