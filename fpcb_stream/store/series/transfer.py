"""Taking a whole series out of the store, putting it in, and deleting it."""

import json
import uuid
from dataclasses import dataclass, field

from fpcb_stream.engine.series_model import MODEL_PARTS
from fpcb_stream.errors import InputError
from fpcb_stream.store import Store
from fpcb_stream.store.format.keys import EVENT_STREAMS, OUTPUT_STREAMS
from fpcb_stream.store.queue.groups import id_order
from fpcb_stream.store.series.header import Offsets, SeriesHeader, upgraded

_STREAMS = OUTPUT_STREAMS + EVENT_STREAMS
OVERRIDES = "set"  # the part of a snapshot that holds the keys from `set`, which are in no key of the series
# Besides the intake, and the raw buckets that it lists.
_PARTS = ("state", "bands", "latest", "record", *MODEL_PARTS)


@dataclass
class Snapshot:
    """A series' keys by part, with nothing in them that belongs to one server."""

    name: str
    hashes: dict[str, dict[bytes, bytes]]
    lists: dict[str, list[bytes]]
    strings: dict[str, bytes] = field(default_factory=dict)


def take_snapshot(store: Store, name: str) -> Snapshot:
    """The series as it stands at one instant."""
    snapshot = Snapshot(name, {}, {})
    for part, kind, content in store.layout.connection.run("snapshot", [_intake_key(store, name)], *_PARTS):
        if kind == b"hash":
            snapshot.hashes[part.decode()] = dict(zip(content[::2], content[1::2], strict=True))
        elif kind == b"string":
            snapshot.strings[part.decode()] = content
        else:
            snapshot.lists[part.decode()] = content
    if overrides := store.settings.current().overrides_of(name):
        snapshot.strings[OVERRIDES] = json.dumps(overrides).encode()
    # Committed messages are this server's to publish, and entry ids mean nothing on another.
    snapshot.hashes.get("state", {}).pop(b"outbox", None)
    intake = snapshot.hashes.get("intake", {})
    for key in [key for key in intake if key.startswith(b"settled:")]:
        del intake[key]
    _renumber([fields for part, fields in snapshot.hashes.items() if part.startswith("raw:")])
    return snapshot


def restore(store: Store, snapshot: Snapshot, now: int) -> int:
    """Put the series in place of any that has its name. Return as `forget` does."""
    layout, name = store.layout, snapshot.name
    layout.require_current()
    limit = layout.settings.limits.series
    # This is also the write that a full server refuses.
    if layout.connection.run("admit", [layout.keys.registry], limit, name):
        raise InputError(f"no room for {name!r}: there are {limit:,} series already (limits.series)")
    hashes, ended = dict(snapshot.hashes), _last_incarnation(store, name)
    if "state" in hashes:
        state = upgraded(hashes["state"])
        # Messages are numbered by series, and this server may have sent some under that name.
        sent = {
            stream: int(layout.client.hget(layout.keys.appended(stream), name) or 0) for stream in _STREAMS
        }
        offsets = Offsets.model_validate_json(state[b"offsets"])
        offsets.sent, offsets.incarnation = sent, ended + 1
        hashes["state"] = state | {
            b"revision": uuid.uuid4().hex.encode(),
            b"offsets": offsets.model_dump_json().encode(),
        }
    else:
        _forget_numbers(store, name)
    arguments: list[str | bytes | int] = [json.dumps(_PARTS)]
    for part, fields in hashes.items():
        arguments += [part, "hash", 2 * len(fields), *(item for pair in fields.items() for item in pair)]
    for part, items in snapshot.lists.items():
        arguments += [part, "list", len(items), *items]
    strings = dict(snapshot.strings)
    if overrides := strings.pop(OVERRIDES, None):  # first, or the series would meet other settings
        store.settings.change(name, lambda _: json.loads(overrides))
    for part, blob in strings.items():
        arguments += [part, "string", 1, blob]
    layout.connection.run("replace_series", [_intake_key(store, name)], *arguments, replicated=True)
    store.totals.delete(name)
    store.work.clear_failure(name)
    store.work.wake([name], now)
    return ended


def forget(store: Store, name: str) -> int:
    """Delete a series. Its published messages stay on their streams, and a later reading starts it afresh.

    Return a number that no incarnation of those messages is above, and that every later one is.
    """
    layout, ended = store.layout, _last_incarnation(store, name)
    layout.connection.run("replace_series", [_intake_key(store, name)], json.dumps(_PARTS))
    _forget_numbers(store, name)
    store.settings.change(name, lambda _: {})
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


def _renumber(buckets: list[dict[bytes, bytes]]) -> None:
    """Keep the entries' order, but put them all before any entry of the next server."""
    ids = sorted({value.partition(b"|")[0] for bucket in buckets for value in bucket.values()}, key=id_order)
    new_ids = {old: b"0-%d" % rank for rank, old in enumerate(ids, start=1)}
    for bucket in buckets:
        for key, value in bucket.items():
            entry_id, bar, reading = value.partition(b"|")
            bucket[key] = new_ids[entry_id] + bar + reading
