"""Storing transitions: a compare-and-set replaces each series' state together with its messages."""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.json_state import to_json
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.state import Transition
from fpcb_stream.messages import STREAM_OF_TYPE
from fpcb_stream.phases import Phases, run_together
from fpcb_stream.store.format import band_codec, codec, record_codec, table_codec
from fpcb_stream.store.format.keys import Keys
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.series.header import Offsets, SeriesHeader, state_fields
from fpcb_stream.store.transport.commands import Command, call

_PARTS = ("state", "intake", "bands", "latest", "record", "table", "head")
_HEAD_WAIT_SECONDS = 60


class ConflictError(Exception):
    """Another process changed the series first."""


def band_field(key: BandKey) -> str:
    """The field of a series' `bands` hash that keeps this band."""
    return "/".join(str(part) for part in key if part is not None)


def commit_many(layout: Layout, steps: Sequence[tuple[SeriesHeader, Transition]]) -> list[bool]:
    """Store each transition and publish its messages. False where another process came first."""
    commits = run_together(_commit_commands(layout.keys, *step) for step in steps)
    commands = [command for commit in commits for command in commit]
    replies = layout.connection.execute(commands, replicated=True)
    committed = [bool(reply) for command, reply in zip(commands, replies, strict=True) if command.script]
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


def _commit_commands(keys: Keys, header: SeriesHeader, transition: Transition) -> Phases[list[Command]]:
    """The last is the call of the script. The header is left as it will be if that succeeds."""
    assert not header.outbox
    state, read_revision = transition.state, header.revision
    if transition.restarted:
        header.offsets.incarnation = Offsets().incarnation
    texts = {}
    for message in transition.messages:
        texts[id(message)] = message.model_dump_json()
        yield
    outbox = [(STREAM_OF_TYPE[message.type], texts[id(message)]) for message in transition.messages]
    outbox += [("curves", curve.to_json().decode()) for curve in transition.curves]
    outbox += [("hindcasts", band.model_dump_json()) for band in transition.hindcasts]
    header.state, header.revision = state, os.urandom(16).hex().encode()
    header.outbox, places = _numbered(outbox, header.offsets)
    yield

    plan: dict[str, Any] = {}
    stored, header.fields = header.fields or {}, state_fields(state)
    fields = {name: value for name, value in header.fields.items() if value != stored.get(name)}
    fields |= {"revision": header.revision, "outbox": header.outbox}
    fields["offsets"] = header.offsets.to_json()
    if transition.job_days_changed:
        fields["job"] = codec.encode(state.job_days) if state.progress.job else b""
    if transition.stand_ins_changed:
        fields["stand_ins"] = codec.encode(state.stand_ins) if state.stand_ins else b""
    yield

    blocks, commands, script_keys = [], [], [keys.series(state.name, part) for part in _PARTS]
    if transition.model_changed:
        assert state.model is not None
        dropped, replaced, appended = table_codec.changes(header.table, state.model.table)
        plan["table"] = {
            "dropped": -1 if dropped is None else dropped,
            "replaced": [*replaced],
            "appended": len(appended),
        }
        yield
        blocks, header.table = [*replaced.values(), *appended], None
        # Lua would copy and hash the head, so it waits in a key of its own, which expires if not taken.
        script_keys.append(next_head := keys.series(state.name, f"head:{header.revision.decode()}"))
        head = codec.encode(state.model.forecaster.head)
        commands.append(Command((b"SET", next_head.encode(), head, b"EX", b"%d" % _HEAD_WAIT_SECONDS)))
        if dropped is None:
            fields["columns"] = table_codec.pack_columns(state.model.table)
    yield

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
    # The newest bands are in the outbox already, so the script is told only where.
    spans = dict(zip(texts, places, strict=False))
    latest = {key.horizon: spans[id(band)] for key, band in issued if key.update_time is None}
    yield

    records = [record_codec.pack(line) for line in transition.records]
    plan |= {"state": list(fields), "bands": list(bands), "latest": latest, "records": len(records)}
    plan |= {"withdrawn": [*map(band_field, transition.withdrawn)], "new_record": transition.new_record}
    values = [*fields.values(), *bands.values(), *records, *blocks]
    return [*commands, call("commit", script_keys, [read_revision, to_json(plan), *values])]


def _numbered(messages: Sequence[tuple[str, str]], offsets: Offsets) -> tuple[bytes, list[tuple[int, int]]]:
    """An outbox, and where each JSON lies in it. A line is a stream, a number there and a JSON."""
    lines, places, end = [], [], -1
    for stream, text in messages:
        offsets.sent[stream] = offsets.sent.get(stream, offsets.numbered_from) + 1
        lines.append(b"%b %d %b" % (stream.encode(), offsets.sent[stream], body := text.encode()))
        end += 1 + len(lines[-1])
        places.append((end - len(body), end))
    return b"\n".join(lines), places


def _publish(layout: Layout, headers: Sequence[SeriesHeader]) -> None:
    keys, clears = layout.keys, []
    by_stream: defaultdict[str, list[Any]] = defaultdict(list)
    for header in (header for header in headers if header.outbox):
        for line in header.outbox.split(b"\n"):
            stream, number, text = line.split(b" ", 2)
            by_stream[stream.decode()] += (header.name, header.offsets.incarnation, number, text)
        clears.append(call("clear_outbox", [keys.series(header.name, "state")], [header.revision]))
    appends = [
        call("publish", [keys.stream(name), keys.appended(name)], messages)
        for name, messages in by_stream.items()
    ]
    layout.connection.execute(appends, replicated=True)
    layout.connection.execute(clears)
    for header in headers:
        header.outbox = b""
