"""A named place in the output streams, kept by Redis as a consumer group on each. No scripts are used."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from redis.exceptions import ResponseError

from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.outputs.streams import OutputEntry, OutputStreams

log = logging.getLogger(__name__)

# Always the same, so that a new process is given at once what the last one left unfinished.
_CONSUMER = "subscriber"
_POLL_SECONDS = 0.1
_LONGEST_BLOCK_SECONDS = 1


class DurableReader:
    """Gives each entry once, and again to the next reader of that group unless it was acknowledged."""

    def __init__(self, layout: Layout, group: str, streams: Sequence[str]) -> None:
        self._layout, self._group = layout, group
        self._keys = {stream: layout.keys.stream(stream) for stream in streams}
        self._finished: dict[str, list[str]] = {}
        self.rewind()

    def join(self, from_start: bool) -> None:
        """Create the group where it is missing."""
        for key in self._keys.values():
            try:
                self._layout.client.xgroup_create(key, self._group, "0" if from_start else "$", mkstream=True)
            except ResponseError as error:
                if "BUSYGROUP" not in str(error):
                    raise

    def rewind(self) -> None:
        """Start again from the first entry that is not acknowledged."""
        self._given = dict.fromkeys(self._keys, "0")
        self._recovering = set(self._keys)

    def read(self, count: int, block_seconds: float = 0) -> list[OutputEntry]:
        """Up to `count` entries a stream. It may return none before `block_seconds` have passed."""
        try:
            self.flush()
            while self._recovering:
                if entries := self._fetch(count, 0):
                    return entries
            return self._fetch(count, block_seconds)
        except BaseException as error:
            self._recovering = set(self._keys)  # Redis may have delivered entries that never arrived
            if not isinstance(error, ResponseError) or not any(
                code in str(error) for code in ("NOGROUP", "UNBLOCKED")
            ):
                raise
        log.warning("recreating the group %r: Redis restarted empty, or it was deleted", self._group)
        self.join(from_start=True)
        self.rewind()
        return self._fetch(count, 0) or self._fetch(count, 0)

    def finish(self, entry: OutputEntry) -> None:
        """Acknowledge it with the next `flush` or `read` that reaches Redis."""
        self._finished.setdefault(entry.stream, []).append(entry.id)

    def flush(self) -> None:
        for stream, ids in list(self._finished.items()):
            self._layout.client.xack(self._keys[stream], self._group, *ids)
            del self._finished[stream]

    def leave(self) -> None:
        for key in self._keys.values():
            try:
                self._layout.client.xgroup_destroy(key, self._group)
            except ResponseError as error:
                if "requires the key to exist" not in str(error):
                    raise

    def _fetch(self, count: int, block_seconds: float) -> list[OutputEntry]:
        entries = []
        for stream, reply in zip(self._keys, self._ask(count, block_seconds), strict=True):
            found = [(entry_id.decode(), fields) for _, part in reply or () for entry_id, fields in part]
            if not found:
                self._recovering.discard(stream)
            for entry_id, fields in found:
                self._given[stream] = entry_id
                texts = {
                    key.decode(errors="replace"): value.decode(errors="replace")
                    for key, value in (fields or {}).items()
                }
                entry = OutputEntry(stream, entry_id, texts)
                if texts:
                    entries.append(entry)
                else:
                    log.warning("%r lost %s of %s to trimming", self._group, entry_id, self._keys[stream])
                    self.finish(entry)
        if not entries and len(self._keys) > 1:
            time.sleep(min(block_seconds, _POLL_SECONDS))
        return entries

    def _ask(self, count: int, block_seconds: float) -> list[Any]:
        """One command a stream, since the streams lie in different Cluster slots. So only one can block."""
        starts = [
            {key: self._given[stream] if stream in self._recovering else ">"}
            for stream, key in self._keys.items()
        ]
        if len(starts) == 1:
            block = int(min(block_seconds, _LONGEST_BLOCK_SECONDS) * 1000) or None
            return [self._layout.client.xreadgroup(self._group, _CONSUMER, starts[0], count, block)]
        pipeline = self._layout.connection.pipeline()
        for start in starts:
            pipeline.xreadgroup(self._group, _CONSUMER, start, count)
        return list(pipeline.execute())


class PassingReader:
    """The same for a user who may write nothing at all: its place is kept in memory."""

    def __init__(self, layout: Layout, streams: Sequence[str]) -> None:
        self._outputs = OutputStreams(layout)
        self._given = dict.fromkeys(streams, "0-0")

    def join(self, from_start: bool) -> None:
        if not from_start:
            self._given = {stream: self._outputs.newest_id(stream) for stream in self._given}

    def read(self, count: int, block_seconds: float = 0) -> list[OutputEntry]:
        entries = self._outputs.read(self._given, min(block_seconds, _LONGEST_BLOCK_SECONDS), count)
        self._given |= {entry.stream: entry.id for entry in entries}
        return entries

    def finish(self, entry: OutputEntry) -> None:
        """Redis keeps nothing for this reader, so this, `flush` and `leave` have nothing to do."""

    def flush(self) -> None:
        pass

    def leave(self) -> None:
        pass
