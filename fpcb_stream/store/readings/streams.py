"""The streams on which readings come in, and the one for those that are refused."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

from fpcb_stream.errors import ServiceError
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.queue.groups import Entry, GroupReader, id_order, tidy
from fpcb_stream.store.readings.locks import SendLock
from fpcb_stream.store.transport.commands import Command, call

GROUP = "ingesters"
REJECTED_FIELDS = 16
REJECTED_FIELD_BYTES = 256
_KEPT_FIELDS = ("series", "time", "value", "quality")
_ENTRIES_A_TRIP = 5000  # so that a long iterable of them is never in memory whole
_BACKLOG_PATIENCE_SECONDS = 120


class Progress(NamedTuple):
    """How far the ingesters have got, on each shard."""

    newest: list[bytes]
    unfinished: list[bytes]  # the first entry that is not stored yet; empty if there is none

    @property
    def behind(self) -> bool:
        return any(self.unfinished)

    def covers(self, earlier: "Progress") -> bool:
        """Whether everything that was queued at the earlier moment is stored."""
        return all(
            not unfinished or id_order(unfinished) > id_order(newest)
            for unfinished, newest in zip(self.unfinished, earlier.newest, strict=False)
        )


class ReadingStreams:
    """Appends to the streams of readings, reads and trims them, and says how far they have been stored."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._keys = layout, layout.keys

    def add(self, entries: Iterable[Mapping[str, str]], wait: bool = False) -> None:
        """Append entries of text fields. At the backlog limit, refuse them all, or `wait` for room."""
        if self._layout.shards > 1 and not self._layout.declared:
            self._layout.declare()  # or an ingester set to fewer shards would never read them all
        self._make_room(wait)
        commands: list[Command] = []
        for entry in entries:
            if len(commands) == _ENTRIES_A_TRIP:
                self._layout.connection.execute(commands, replicated=True)
                commands = []
            stream = self._keys.readings(self._layout.shard_of(entry.get("series", "")))
            commands.append(Command(["XADD", stream, "*", *chain.from_iterable(entry.items())]))
        self._layout.connection.execute(commands, replicated=True)

    @contextmanager
    def lock(self) -> Iterator[SendLock]:
        """The series added to the lock close no days until the block ends."""
        lock = SendLock(self._layout)
        try:
            yield lock
        finally:
            lock.release()

    def set_aside(self, name: str, entries: Sequence[Entry]) -> bool:
        """Keep entries whose local times wait for a zone. Return False, and keep none, if too many wait."""
        client, key = self._layout.client, self._keys.series(name, "unplaced")
        if client.hlen(key) >= self._layout.settings.limits.readings_per_day:
            return False
        texts = {
            entry_id: json.dumps(
                {k: fields[k.encode()].decode(errors="replace") for k in _KEPT_FIELDS if k.encode() in fields}
            )
            for entry_id, fields in entries
        }
        self._layout.connection.execute([Command(("HSET", key, *chain(*texts.items())))], replicated=True)
        return True

    def add_set_aside(self, name: str) -> None:
        """Queue again, in their order, the entries that waited for the series' zone."""
        client, key = self._layout.client, self._keys.series(name, "unplaced")
        if waiting := client.hgetall(key):
            stream = self._keys.readings(self._layout.shard_of(name))
            entries = (json.loads(waiting[entry_id]) for entry_id in sorted(waiting, key=id_order))
            commands = [Command(("XADD", stream, "*", *chain(*entry.items()))) for entry in entries]
            self._layout.connection.execute(commands, replicated=True)
            client.hdel(key, *waiting)

    def reader(self, consumer: str) -> GroupReader:
        return GroupReader(self._layout, self._keys.readings, GROUP, consumer)

    def acknowledge(self, shard: int, ids: Sequence[bytes], counts: Mapping[str, int]) -> None:
        """Acknowledge stored entries, and add to the service's counters in the same round trip."""
        commands = self._layout.count_commands(counts)
        commands += (
            [Command((b"XACK", self._keys.readings(shard).encode(), GROUP.encode(), *ids))] if ids else []
        )
        self._layout.connection.execute(commands)

    def progress(self) -> Progress:
        replies = self._layout.connection.execute([call("progress", [key], [GROUP]) for key in self._streams])
        return Progress([reply[0] for reply in replies], [reply[1] for reply in replies])

    def backlog(self) -> int:
        """Entries that are not stored yet, with those stored since the last `trim`."""
        pipeline = self._layout.connection.pipeline()
        for key in self._streams:
            pipeline.xlen(key)
        return sum(pipeline.execute())

    def trim(self) -> None:
        for key in self._streams:
            tidy(self._layout, key, GROUP)

    def reject(self, shard: int, refusals: Sequence[tuple[Entry, str]]) -> int:
        """Append each entry with its reason, once. Return how many were new."""
        keys = [self._keys.stream("rejected"), self._keys.appended("rejected")]
        calls = []
        for (entry_id, fields), reason in refusals:
            kept = [field for field in fields.items() if field[0] != b"reason"][:REJECTED_FIELDS]
            parts = [_cut(part) for field in kept for part in field]
            calls.append(call("reject", keys, [b"%d/%s" % (shard, entry_id), *parts, "reason", reason]))
        return sum(self._layout.connection.execute(calls, replicated=True))

    @property
    def _streams(self) -> list[str]:
        return [self._keys.readings(shard) for shard in range(self._layout.shards)]

    def _make_room(self, wait: bool) -> None:
        limit = self._layout.settings.limits.backlog
        deadline = time.monotonic() + (_BACKLOG_PATIENCE_SECONDS if wait else 0)
        while (backlog := self.backlog()) >= limit:
            if time.monotonic() >= deadline:
                raise ServiceError(
                    f"{backlog:,} readings are waiting (limits.backlog is {limit:,}): is an ingester up?"
                )
            time.sleep(0.2)


def _cut(part: bytes) -> bytes:
    """Valid UTF-8 whatever came in, so that a subscriber which decodes can read on."""
    return (
        part[:REJECTED_FIELD_BYTES]
        .decode(errors="replace")
        .encode()[:REJECTED_FIELD_BYTES]
        .decode(errors="ignore")
        .encode()
    )
