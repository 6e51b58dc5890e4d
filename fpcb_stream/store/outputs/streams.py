"""Following and trimming the output streams."""

import logging
import time
from collections.abc import Mapping
from typing import NamedTuple

from redis.exceptions import OutOfMemoryError

from fpcb_stream.store.format.keys import EVENT_STREAMS, OUTPUT_STREAMS
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.outputs.archive_queue import ARCHIVER, ArchiveQueue

log = logging.getLogger(__name__)

_CLUSTER_POLL_SECONDS = 0.1
# How long a curve or a hindcast stays that no group needs: enough for a reader that starts a little later
# than the workers, and for a running archiver to write it while Redis is full.
_EVENT_MILLISECONDS = 120_000


class OutputEntry(NamedTuple):
    """An entry of an output stream."""

    stream: str  # its short name, such as `bands`
    id: str
    fields: dict[str, str]


class OutputStreams:
    """The streams on which a namespace's messages are published."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._client, self._keys = layout, layout.client, layout.keys

    def newest_id(self, stream: str) -> str:
        """The position from which `read` gives only what is published later."""
        entries = self._client.xrevrange(self._keys.stream(stream), count=1)
        return str(entries[0][0].decode()) if entries else "0-0"

    def read(self, after: Mapping[str, str], block_seconds: float = 0, count: int = 500) -> list[OutputEntry]:
        """Entries past these positions, each stream's in order. Waits up to 10 s for the first."""
        streams = {self._keys.stream(stream): stream for stream in after}
        positions = {key: after[stream] for key, stream in streams.items()}
        block = int(min(block_seconds, 10) * 1000) or None
        if self._layout.connection.clustered and len(after) > 1:  # one command cannot wait on several slots
            replies = [
                reply for key, at in positions.items() for reply in self._client.xread({key: at}, count)
            ]
            if not replies:
                time.sleep(min(block_seconds, _CLUSTER_POLL_SECONDS))
        else:
            replies = self._client.xread(positions, count, block)
        return [
            OutputEntry(
                streams[key.decode()], entry_id.decode(), {_text(k): _text(v) for k, v in fields.items()}
            )
            for key, entries in replies or ()
            for entry_id, fields in entries
        ]

    def wants_hindcasts(self) -> bool:
        """Whether a reader has made their stream. They are large, so none is made for nobody."""
        return bool(self._client.exists(self._keys.stream("hindcasts")))

    def lengths(self) -> dict[str, int]:
        return {
            stream: self._client.xlen(self._keys.stream(stream)) for stream in (*OUTPUT_STREAMS, "rejected")
        }

    def trim(self, now: int) -> None:
        """Keep each stream to its age and size, and report the subscriber groups that this overruns.

        What an archiver has not written is spared, up to `archive.backlog_entries`, unless Redis is full.
        """
        settings, run = self._layout.settings, self._layout.connection.run
        limits = (settings.retention.entries, int(settings.retention.days * 86_400_000))
        for stream in (*OUTPUT_STREAMS, *EVENT_STREAMS, "rejected"):
            key = self._keys.stream(stream)
            backlog = settings.archive.backlog_entries if self._has_room(key) else 0
            unneeded_age = _EVENT_MILLISECONDS if stream in EVENT_STREAMS else 0
            for group in map(_text, run("trim_output", [key], *limits, ARCHIVER, backlog, unneeded_age)):
                log.warning("the group %r lost entries of %s that it had not finished", group, key)
                run("note", [self._keys.overruns], f"{key} {group}", now)
                if group == ARCHIVER:
                    ArchiveQueue(self._layout).note(incomplete="trimmed")

    def overruns(self) -> dict[tuple[str, str], int]:
        """When each (stream key, group) was last overrun."""
        stored = self._client.hgetall(self._keys.overruns)
        return {tuple(_text(field).split(" ", 1)): int(at) for field, at in stored.items()}  # type: ignore[misc]

    def _has_room(self, key: str) -> bool:
        try:
            return bool(self._layout.connection.run("has_room", [key]))
        except OutOfMemoryError:
            return False


def _text(value: bytes) -> str:
    return value.decode(errors="replace")
