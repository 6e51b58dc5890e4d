"""Reading a set of streams through a consumer group, so that no entry is lost with its reader."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from redis.exceptions import ResponseError

from fpcb_stream.store.layout import Layout

log = logging.getLogger(__name__)

LEASE_SECONDS = 8  # an entry that is left this long without renewal is taken over
_TAKEOVER_EVERY_SECONDS = 1
_CLUSTER_POLL_SECONDS = 0.05
_CONSUMER_GONE_SECONDS = 3600

Entry = tuple[bytes, dict[bytes, bytes]]


class Batch(NamedTuple):
    shard: int
    entries: list[Entry]
    redelivered: bool = False


class GroupReader:
    def __init__(self, layout: Layout, stream: Callable[[int], str], group: str, consumer: str) -> None:
        self._layout, self._client = layout, layout.client
        self._stream, self._group, self._consumer = stream, group, consumer
        self._joined = 0
        self._recovering = True
        self._next_takeover = 0.0
        self._in_hand: list[Batch] = []

    def read(self, count: int, block_seconds: float) -> list[Batch]:
        """Up to `count` entries a shard: this reader's unfinished ones, or a dead one's, or new ones."""
        try:
            if self._joined < self._layout.shards:
                self._join()
            self._in_hand = (
                self._unfinished(count) or self._abandoned(count) or self._new(count, block_seconds)
            )
        except ResponseError as error:
            if not any(code in str(error) for code in ("NOGROUP", "UNBLOCKED")):
                raise
            log.warning(
                "recreating the consumer group %r: Redis restarted empty, or its stream was deleted",
                self._group,
            )
            self._joined, self._in_hand = 0, []
        return self._in_hand

    def recover(self) -> None:
        """After a failure, entries may have been delivered to this reader that it has not finished."""
        self._recovering, self._in_hand = True, []

    def acknowledge(self, shard: int, ids: Sequence[bytes]) -> None:
        self._client.xack(self._stream(shard), self._group, *ids)

    def renew(self) -> None:
        """Keep the entries in hand from being taken over. Safe to call from another thread."""
        for shard, entries, _ in self._in_hand:
            ids = [entry_id for entry_id, _ in entries]
            self._client.xclaim(self._stream(shard), self._group, self._consumer, 1000, ids, justid=True)

    def deliveries(self, shard: int, entry_id: bytes) -> int:
        pending = self._client.xpending_range(self._stream(shard), self._group, entry_id, entry_id, 1)
        return int(pending[0]["times_delivered"]) if pending else 0

    def _join(self) -> None:
        self._layout.declare()
        shards = self._layout.shards
        for shard in range(shards):
            self._layout.connection.run("join", [self._stream(shard)], self._group)
        self._joined = shards

    def _unfinished(self, count: int) -> list[Batch]:
        batches = []
        if self._recovering:
            for shard, entries, _ in self._poll(count, "0"):
                if trimmed := [entry_id for entry_id, fields in entries if not fields]:
                    self.acknowledge(shard, trimmed)
                    self._report_lost(shard, len(trimmed))
                batches.append(Batch(shard, [entry for entry in entries if entry[1]], redelivered=True))
            self._recovering = bool(batches)
        return [batch for batch in batches if batch.entries]

    def _abandoned(self, count: int) -> list[Batch]:
        if time.monotonic() < self._next_takeover:
            return []
        batches = []
        for shard in range(self._joined):
            start = b"0-0"
            while True:
                start, entries, trimmed = self._client.xautoclaim(
                    self._stream(shard), self._group, self._consumer, int(LEASE_SECONDS * 1000), start, count
                )
                if trimmed:
                    self._report_lost(shard, len(trimmed))
                if entries:
                    log.info(
                        "took over %d entries of %s from a silent process", len(entries), self._stream(shard)
                    )
                    batches.append(Batch(shard, entries, redelivered=True))
                if entries or start == b"0-0":
                    break
        if not batches:
            self._next_takeover = time.monotonic() + _TAKEOVER_EVERY_SECONDS
        return batches

    def _new(self, count: int, block_seconds: float) -> list[Batch]:
        if self._layout.connection.clustered and self._joined > 1:  # one command cannot wait on several slots
            batches = self._poll(count, ">")
            if not batches:
                time.sleep(min(block_seconds, _CLUSTER_POLL_SECONDS))
            return batches
        streams = {self._stream(shard): ">" for shard in range(self._joined)}
        block = int(block_seconds * 1000) or None
        return self._batches(self._client.xreadgroup(self._group, self._consumer, streams, count, block))

    def _poll(self, count: int, start: str) -> list[Batch]:
        pipeline = self._layout.connection.pipeline()
        for shard in range(self._joined):
            pipeline.xreadgroup(self._group, self._consumer, {self._stream(shard): start}, count)
        return [batch for reply in pipeline.execute() for batch in self._batches(reply)]

    def _batches(self, reply: Any) -> list[Batch]:
        shards = {self._stream(shard).encode(): shard for shard in range(self._joined)}
        return [Batch(shards[stream], entries) for stream, entries in reply or () if entries]

    def _report_lost(self, shard: int, count: int) -> None:
        log.error("%d entries were lost: they were trimmed from %s while pending", count, self._stream(shard))
        self._client.hincrby(self._layout.keys.counters, "lost", count)


def tidy(layout: Layout, stream: str, group: str) -> None:
    """Drop what the group has acknowledged, and nothing else."""
    layout.connection.run("tidy_group", [stream], group, _CONSUMER_GONE_SECONDS * 1000)


def id_order(entry_id: bytes) -> tuple[int, int]:
    milliseconds, _, count = entry_id.partition(b"-")
    return int(milliseconds), int(count)
