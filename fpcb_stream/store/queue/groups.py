"""Reading a set of streams through a consumer group, so that no entry is lost with its reader."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from redis.exceptions import ResponseError

from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.transport.commands import Command, call

log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0  # an entry that is left this long without renewal is taken over
TAKEOVER_EVERY_SECONDS = 1.0
_LONGEST_POLL_SECONDS = 0.25
_CONSUMER_GONE_SECONDS = 3600

Entry = tuple[bytes, dict[bytes, bytes]]


class Batch(NamedTuple):
    shard: int
    entries: list[Entry]
    redelivered: bool = False


class GroupReader:
    def __init__(
        self,
        layout: Layout,
        stream: Callable[[int], str],
        group: str,
        consumer: str,
        suspicious: bool = False,
    ) -> None:
        """A `suspicious` reader takes entries over one at a time, since one may be what killed its reader."""
        self._suspicious = suspicious
        self._layout, self._client = layout, layout.client
        self._stream, self._group, self._consumer = stream, group, consumer
        self._joined = 0
        self._recovering = False
        self._next_takeover = 0.0
        self._last_read_at = time.monotonic()
        self._in_hand: list[Batch] = []

    def read(self, count: int, block_seconds: float) -> list[Batch]:
        """Up to `count` entries a shard: this reader's unfinished ones, or a dead one's, or new ones."""
        self._in_hand = []
        try:
            if self._joined < self._layout.shards:
                self._join()
            self._in_hand = (
                self._unfinished(count)
                or self._abandoned(1 if self._suspicious else count)
                or self._new(count)
                or self._awaited(count, block_seconds)
            )
        except ResponseError as error:
            if not any(code in str(error) for code in ("NOGROUP", "UNBLOCKED the stream")):
                raise
            log.warning(
                "recreating the consumer group %r: Redis restarted empty, or its stream was deleted",
                self._group,
            )
            self._joined, self._recovering = 0, True  # the other shards may have delivered
        if self._in_hand:
            self._last_read_at = time.monotonic()
        return self._in_hand

    def recover(self) -> None:
        """After a failure, entries may have been delivered to this reader that it has not finished."""
        self._recovering, self._in_hand = True, []

    def acknowledge(self, shard: int, ids: Sequence[bytes]) -> None:
        self._client.xack(self._stream(shard), self._group, *ids)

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

    def _join(self) -> None:
        self._layout.declare()
        shards = self._layout.shards
        self._layout.connection.execute([self._call("join", shard) for shard in range(shards)])
        self._joined = shards

    def _unfinished(self, count: int) -> list[Batch]:
        batches: list[Batch] = []
        while self._recovering and not batches:
            replies = self._on_each_shard("reread", count)
            for shard, (entries, trimmed) in enumerate(replies):
                self._report_lost(shard, len(trimmed))
                if entries:
                    batches.append(Batch(shard, [(key, pairs(fields)) for key, fields in entries], True))
            self._recovering = any(map(any, replies))
        return batches

    def _abandoned(self, count: int) -> list[Batch]:
        if time.monotonic() < self._next_takeover:
            return []
        for shard in range(self._joined):
            start = b"0-0"
            while True:
                start, entries, trimmed = self._client.xautoclaim(
                    self._stream(shard), self._group, self._consumer, int(LEASE_SECONDS * 1000), start, count
                )
                self._report_lost(shard, len(trimmed))
                if entries:
                    log.info(
                        "took over %d entries of %s from a silent process", len(entries), self._stream(shard)
                    )
                    return [Batch(shard, entries, redelivered=True)]
                if start == b"0-0":
                    break
        self._next_takeover = time.monotonic() + TAKEOVER_EVERY_SECONDS
        return []

    def _new(self, count: int) -> list[Batch]:
        batches = []
        for shard, (joined_ids, rows, fields) in enumerate(self._on_each_shard("read_group", count)):
            if not (ids := joined_ids.split()):
                continue
            if (rows.count(b"\0"), rows.count(b"\1")) != (fields - len(ids), len(ids) - 1):
                self._recovering = True  # a field holds one of the separators, so read them the plain way
                continue
            entries = [pairs(row.split(b"\0")) for row in rows.split(b"\1")]
            batches.append(Batch(shard, list(zip(ids, entries, strict=True))))
        return batches or self._unfinished(count)

    def _awaited(self, count: int, seconds: float) -> list[Batch]:
        if not seconds:
            return []
        if self._layout.connection.clustered and self._joined > 1:  # one command cannot wait on several slots
            quiet = time.monotonic() - self._last_read_at
            time.sleep(min(seconds, 0.005 + quiet / 10, _LONGEST_POLL_SECONDS))
            return []
        shards = {self._stream(shard).encode(): shard for shard in range(self._joined)}
        streams = dict.fromkeys(shards, ">")
        reply = self._client.xreadgroup(self._group, self._consumer, streams, count, int(seconds * 1000) or 1)
        return [Batch(shards[stream], entries) for stream, entries in reply or () if entries]

    def _on_each_shard(self, script: str, count: int) -> list[Any]:
        return self._layout.connection.execute(
            [self._call(script, shard, count) for shard in range(self._joined)]
        )

    def _call(self, script: str, shard: int, *arguments: bytes | int) -> Command:
        return call(script, [self._stream(shard)], [self._group, self._consumer, *arguments])

    def _report_lost(self, shard: int, count: int) -> None:
        if count:
            stream = self._stream(shard)
            log.error("%d entries were lost: they were trimmed from %s while pending", count, stream)
            self._layout.connection.run("count", [self._layout.keys.counters], "lost", count)


def pairs(parts: list[bytes]) -> dict[bytes, bytes]:
    remaining = iter(parts)
    return dict(zip(remaining, remaining))  # noqa: B905 (the keyword doubles the cost)


def tidy(layout: Layout, stream: str, group: str) -> None:
    """Drop what the group has acknowledged, and nothing else."""
    layout.connection.run("tidy_group", [stream], group, _CONSUMER_GONE_SECONDS * 1000)


def id_order(entry_id: bytes) -> tuple[int, int]:
    milliseconds, _, count = entry_id.partition(b"-")
    return int(milliseconds), int(count)
