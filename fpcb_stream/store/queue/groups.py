"""Reading streams through a consumer group, so that no entry is lost with its reader."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from redis.exceptions import ResponseError

from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.transport.commands import Command, call

log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0  # an entry that is left this long without renewal is taken over
TAKEOVER_EVERY_SECONDS = 1.0
_LONGEST_POLL_SECONDS = 0.25  # on a Cluster, where one command cannot wait on several streams
_CONSUMER_GONE_SECONDS = 3600
_GROUP_GONE = ("NOGROUP", "UNBLOCKED the stream")

Entry = tuple[bytes, dict[bytes, bytes]]


class Delivery(NamedTuple):
    """Entries of one stream, in order. `shard` is that stream's position among the reader's."""

    shard: int
    entries: list[Entry]
    redelivered: bool = False


class GroupConsumer:
    """One consumer of a group on each of `streams`.

    It gives first what an earlier consumer of its name left unacknowledged, and then new entries. An entry
    that was trimmed while pending has no fields. A group that is missing is created by `join`: with
    `look_back_seconds`, to start that long before now. Only that needs a script, which no subscriber may run.
    """

    def __init__(
        self,
        layout: Layout,
        streams: Sequence[str],
        group: str,
        consumer: str,
        look_back_seconds: int | None = None,
    ) -> None:
        self._layout, self._client = layout, layout.client
        self._look_back_seconds = look_back_seconds
        self._streams, self._group, self._consumer = streams, group, consumer
        self._has_read = False
        self._last_entry_at = time.monotonic()
        self.rewind()

    def join(self, from_start: bool = True) -> None:
        """Create the group where it is missing, at the stream's first entry or after its last."""
        for stream in self._streams:
            if self._look_back_seconds is not None:
                self._layout.connection.run("subscribe", [stream], self._group, self._look_back_seconds)
                continue
            try:
                self._client.xgroup_create(stream, self._group, "0" if from_start else "$", mkstream=True)
            except ResponseError as error:
                if not str(error).startswith("BUSYGROUP"):
                    raise

    def leave(self) -> None:
        """Delete the group."""
        for stream in self._streams:
            try:
                self._client.xgroup_destroy(stream, self._group)
            except ResponseError as error:
                if "requires the key to exist" not in str(error):
                    raise

    def rewind(self) -> None:
        """Start again from the first entry that is not acknowledged."""
        self._given: dict[int, bytes] = {}
        self._recovering = True

    def read(self, count: int, block_seconds: float = 0) -> list[Delivery]:
        """Up to `count` entries a stream. It may return none before `block_seconds` have passed."""
        try:
            batches = self._next(count, block_seconds)
        except BaseException as error:
            self._recovering = True  # Redis may have delivered entries that never arrived
            if not (isinstance(error, ResponseError) and str(error).startswith(_GROUP_GONE)):
                raise
            if self._has_read:
                log.warning(
                    "recreating the consumer group %r: Redis restarted empty, or it was deleted", self._group
                )
            self.rewind()
            self.join()
            batches = self._next(count, 0)
        self._has_read = True
        for batch in batches:
            self._given[batch.shard], self._last_entry_at = batch.entries[-1][0], time.monotonic()
        return batches

    def acknowledge(self, shard: int, ids: Sequence[bytes | str]) -> None:
        self._client.xack(self._streams[shard], self._group, *ids)

    def _next(self, count: int, block_seconds: float) -> list[Delivery]:
        if self._recovering:
            after = {shard: self._given.get(shard, b"0") for shard in range(len(self._streams))}
            if batches := self._fetch(after, count):
                return [batch._replace(redelivered=True) for batch in batches]
            self._recovering = False
        return self._new(count, block_seconds)

    def _new(self, count: int, block_seconds: float) -> list[Delivery]:
        return self._fetch(dict.fromkeys(range(len(self._streams)), b">"), count, block_seconds)

    def _fetch(self, after: Mapping[int, bytes], count: int, block_seconds: float = 0) -> list[Delivery]:
        """One XREADGROUP; or on a Cluster, whose streams lie in different slots, one for each."""
        polling = len(after) > 1 and self._layout.connection.clustered
        block = ("BLOCK", int(block_seconds * 1000) or 1) if block_seconds and not polling else ()
        words = ("XREADGROUP", "GROUP", self._group, self._consumer, "COUNT", count, *block, b"STREAMS")
        commands = [
            Command((*words, *(self._streams[shard] for shard in part), *(after[shard] for shard in part)))
            for part in ([[shard] for shard in after] if polling else [list(after)])
        ]
        batches = [
            Delivery(self._streams.index(stream.decode()), _entries(entries))
            for reply in self._layout.connection.execute(commands)
            for stream, entries in reply or ()
            if entries
        ]
        if polling and not batches:
            quiet = time.monotonic() - self._last_entry_at
            time.sleep(min(block_seconds, 0.005 + quiet / 10, _LONGEST_POLL_SECONDS))
        return batches


class GroupReader(GroupConsumer):
    """One of several consumers that share the work on a sharded stream, and take over from any that dies.

    `stream` gives a shard's key. The entries of the last `read` are leased: `renew` keeps them. A
    `suspicious` reader takes entries over one at a time, since one may be what killed its reader.
    """

    def __init__(
        self,
        layout: Layout,
        stream: Callable[[int], str],
        group: str,
        consumer: str,
        suspicious: bool = False,
    ) -> None:
        super().__init__(layout, [], group, consumer)
        self._stream, self._suspicious = stream, suspicious
        self._recovering = False
        self._next_takeover = 0.0
        self._in_hand: list[Delivery] = []

    def join(self, from_start: bool = True) -> None:
        """By a script, which a full Redis still runs: it is this reader that will free memory."""
        self._layout.declare()
        shards = range(self._layout.shards)
        self._layout.connection.execute([self._call("join", shard) for shard in shards])
        self._streams = [self._stream(shard) for shard in shards]

    def read(self, count: int, block_seconds: float = 0) -> list[Delivery]:
        """Up to `count` entries a shard: this reader's unfinished ones, or a dead one's, or new ones."""
        self._in_hand = []
        if len(self._streams) < self._layout.shards:
            self.join()
        self._in_hand = super().read(count, block_seconds)
        return self._in_hand

    def recover(self) -> None:
        """After a failure, entries may have been delivered to this reader that it has not finished."""
        self._recovering, self._in_hand = True, []

    def renew(self) -> None:
        """Keep the entries in hand from being taken over. Safe to call from another thread."""
        self._layout.connection.execute(
            [
                self._call("renew", shard, entries[0][0], entries[-1][0], len(entries))
                for shard, entries, _ in self._in_hand
            ]
        )

    def deliveries(self, shard: int, entry_id: bytes) -> int:
        """One more than the times that the entry has been taken over."""
        pending = self._client.xpending_range(self._stream(shard), self._group, entry_id, entry_id, 1)
        return int(pending[0]["times_delivered"]) if pending else 0

    def _next(self, count: int, block_seconds: float) -> list[Delivery]:
        return (
            self._unfinished(count)
            or self._abandoned(1 if self._suspicious else count)
            or self._new(count, block_seconds)
        )

    def _unfinished(self, count: int) -> list[Delivery]:
        batches: list[Delivery] = []
        while self._recovering and not batches:
            calls = [self._call("reread", shard, count) for shard in range(len(self._streams))]
            replies = self._layout.connection.execute(calls)
            for shard, (entries, trimmed) in enumerate(replies):
                self._report_lost(shard, len(trimmed))
                if entries:
                    batches.append(Delivery(shard, _entries(entries), redelivered=True))
            self._recovering = any(map(any, replies))
        return batches

    def _abandoned(self, count: int) -> list[Delivery]:
        if time.monotonic() < self._next_takeover:
            return []
        for shard, stream in enumerate(self._streams):
            start = b"0-0"
            while True:
                start, entries, trimmed = self._client.xautoclaim(
                    stream, self._group, self._consumer, int(LEASE_SECONDS * 1000), start, count
                )
                self._report_lost(shard, len(trimmed))
                if entries:
                    log.info("took over %d entries of %s from a silent process", len(entries), stream)
                    return [Delivery(shard, entries, redelivered=True)]
                if start == b"0-0":
                    break
        self._next_takeover = time.monotonic() + TAKEOVER_EVERY_SECONDS
        return []

    def _call(self, script: str, shard: int, *arguments: bytes | int) -> Command:
        return call(script, [self._stream(shard)], [self._group, self._consumer, *arguments])

    def _report_lost(self, shard: int, count: int) -> None:
        if count:
            stream = self._stream(shard)
            log.error("%d entries were lost: they were trimmed from %s while pending", count, stream)
            self._layout.connection.execute(self._layout.count_commands({"lost": count}))


def _entries(reply: list[tuple[bytes, list[bytes] | None]]) -> list[Entry]:
    return [
        # Most have a reading's three fields, and this is three times as quick for those.
        (entry_id, {f[0]: f[1], f[2]: f[3], f[4]: f[5]} if f and len(f) == 6 else pairs(f or []))
        for entry_id, f in reply
    ]


def pairs(parts: Sequence[bytes]) -> dict[bytes, bytes]:
    remaining = iter(parts)
    return dict(zip(remaining, remaining))  # noqa: B905 (the keyword doubles the cost)


def tidy(layout: Layout, stream: str, group: str) -> None:
    """Drop what the group has acknowledged, and nothing else."""
    layout.connection.run("tidy_group", [stream], group, _CONSUMER_GONE_SECONDS * 1000)


def id_order(entry_id: bytes) -> tuple[int, int]:
    milliseconds, _, count = entry_id.partition(b"-")
    return int(milliseconds), int(count)
