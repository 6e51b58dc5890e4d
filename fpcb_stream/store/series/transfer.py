"""Taking a whole series out of the store, putting it in, and deleting it."""

import json
import uuid
from collections import defaultdict
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.feed import late_before
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import Store
from fpcb_stream.store.format.keys import EVENT_STREAMS, OUTPUT_STREAMS
from fpcb_stream.store.queue.groups import pairs
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.header import Offsets, SeriesHeader, parse_state
from fpcb_stream.store.series.snapshot import Snapshot

_STREAMS = OUTPUT_STREAMS + EVENT_STREAMS
# Besides the intake, and the raw buckets that it lists.
_PARTS = ("state", "bands", "latest", "record", "table", "head")


def take_snapshot(store: Store, name: str) -> Snapshot:
    """Return the series as it stands at one instant."""
    found = store.layout.connection.run("snapshot", [_intake_key(store, name)], *_PARTS)
    parts = {part.decode(): pairs(content) if kind == b"hash" else content for part, kind, content in found}
    (header,) = store.state.headers([name], with_intake=False)
    settings = (
        header.state.settings if isinstance(header, SeriesHeader) and header.state else SeriesSettings()
    )
    return Snapshot.of_keys(name, parts, store.settings.current().kept_keys(name), settings)


def restore(store: Store, snapshot: Snapshot, now: int, changes: int | None = None) -> None:
    """Put the series in place of any that has its name.

    With `changes`, raise ConflictError instead if that one's intake no longer has this count of readings.
    """
    layout, name = store.layout, snapshot.series
    layout.create()
    layout.declare()
    limit = layout.settings.limits.series
    # This is also the write that a full server refuses.
    if layout.connection.run("admit", [layout.keys.registry], limit, name):
        raise InputError(f"no room for {name!r}: there are {limit:,} series already (limits.series)")
    ended, hashes = _last_incarnation(store, name), _ingested(snapshot)
    hashes |= {"bands": snapshot.bands, "latest": snapshot.latest}
    if snapshot.state:
        # Messages are numbered by series, and this server may have sent some under that name.
        sent = {
            stream: int(layout.client.hget(layout.keys.appended(stream), name) or 0) for stream in _STREAMS
        }
        # The state has taken in every change but the last, which stands for the late readings.
        offsets = Offsets(changes=hashes["intake"]["changes"] - 1, sent=sent, incarnation=ended + 1)
        offsets.sources_backfill_at = -snapshot.sources_amended
        hashes["state"] = snapshot.state | {
            "revision": uuid.uuid4().hex,
            "offsets": offsets.to_json(),
        }
    else:
        _forget_numbers(store, name)
    if snapshot.keys:  # first, or the series would meet other settings
        store.settings.change(name, lambda _: snapshot.keys)
    contents: list[tuple[str, str, list[Any]]] = [
        (part, "hash", [*chain(*fields.items())]) for part, fields in hashes.items()
    ]
    contents += [("table", "list", snapshot.table), ("record", "list", snapshot.record)]
    contents += [("head", "string", [snapshot.head] if snapshot.head else [])]
    arguments = [word for part, kind, values in contents for word in (part, kind, len(values), *values)]
    arguments = [json.dumps(_PARTS), "" if changes is None else changes, *arguments]
    if not layout.connection.run("replace_series", [_intake_key(store, name)], *arguments, replicated=True):
        raise ConflictError
    store.totals.delete(name)
    store.work.clear_failure(name)
    store.work.wake([name], now)


def forget(store: Store, name: str, changes: int | None = None) -> int:
    """Delete a series. Its published messages stay on their streams, and a later reading starts it afresh.

    Return the deleted series' last incarnation number. If it starts again, it gets a higher one.
    If its intake no longer has these `changes`, raise ConflictError and delete nothing.
    """
    layout, ended = store.layout, _last_incarnation(store, name)
    expected = "" if changes is None else changes
    if layout.connection.run("replace_series", [_intake_key(store, name)], json.dumps(_PARTS), expected) == 0:
        raise ConflictError
    _forget_numbers(store, name)
    store.settings.change(name, lambda _: {})
    store.settings.forget_finding(name)
    layout.client.delete(layout.keys.series(name, "unplaced"))
    store.totals.delete(name)
    store.work.clear_failure(name)
    for shard in range(layout.shards):
        layout.client.zrem(layout.keys.work(shard, "due"), name)
    layout.client.srem(layout.keys.registry, name)
    if layout.client.exists(_intake_key(store, name)):  # a reading came meanwhile
        layout.client.sadd(layout.keys.registry, name)
    return ended


def _last_incarnation(store: Store, name: str) -> int:
    (header,) = store.state.headers([name], with_intake=False)
    stored = header.offsets.incarnation if isinstance(header, SeriesHeader) and header.state else 0
    return max(stored, Offsets().incarnation)


def _forget_numbers(store: Store, name: str) -> None:
    for stream in _STREAMS:
        store.layout.client.hdel(store.layout.keys.appended(stream), name)


def _intake_key(store: Store, name: str) -> str:
    return store.layout.keys.series(name, "intake")


def _ingested(snapshot: Snapshot) -> dict[str, dict[str, Any]]:
    """The series' intake and raw buckets, as if its readings had come before any entry of this server."""
    readings, hashes = snapshot.readings, defaultdict[str, dict[str, Any]](dict)
    changes, late = len(readings) + 1, set(snapshot.late_days)
    intake = hashes["intake"] = snapshot.counts | {"changes": changes, "amendments": int(bool(late))}
    for instant, value in zip(readings.instants.tolist(), readings.values.tolist(), strict=True):
        hashes[f"raw:{instant // DAY}"][str(instant)] = f"0-1|{value!r}" if value == value else "0-1|"
        intake[f"bucket:{instant // DAY}"] = changes - (instant // DAY not in late)
    if len(valued := readings.instants[~np.isnan(readings.values)]):
        intake["newest"] = int(valued[-1])
    with suppress(ServiceError):  # a state that cannot be read here is reported when a scheduler meets it
        state = parse_state(snapshot.series, snapshot.state)
        if state.progress.closed_day is not None:
            intake["closed_until"] = late_before(state.settings, state.progress.closed_day)
    return hashes
