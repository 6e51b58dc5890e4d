"""Server-sent events. One thread follows the output streams for every listener."""

import asyncio
import logging
import re
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import TypeAlias

from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from fpcb_stream.messages import parse_message
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.outputs.streams import OutputEntry
from fpcb_stream.store.queue.groups import id_order
from fpcb_stream.web.problems import RequestError

log = logging.getLogger(__name__)

Positions: TypeAlias = dict[str, str]  # the last entry seen on each stream

# An event's id is the four positions in this order, so a later release may only add to its end.
_STREAMS = ("bands", "coverage", "alerts", "updates")
_EVENT_ID = re.compile(r"_".join([r"([0-9]{1,19}-[0-9]{1,19})"] * len(_STREAMS)))
_REMEMBERED = 500  # entries of each stream; a listener further behind catches up from Redis
_POLL_SECONDS = 0.2
_KEEP_ALIVE_SECONDS = 15


class EventHub:
    """Follows the output streams while anyone listens, and gives each listener its own events."""

    def __init__(self, store: Store, stopping: threading.Event) -> None:
        self._outputs, self._stopping = store.outputs, stopping
        self._lock = threading.Lock()
        self._listeners = 0
        self._reading = False
        self._recent: dict[str, deque[OutputEntry]] = {}
        self._floor: Positions = {}  # `_recent` has everything past these

    def newest(self) -> Positions:
        return {stream: self._outputs.newest_id(stream) for stream in _STREAMS}

    async def stream(
        self, positions: Positions, newest: Positions, series: Collection[str], types: Collection[str]
    ) -> AsyncIterator[str]:
        """Each message past `positions`, as an event. An empty filter lets everything through."""
        with self._listening(newest):
            yield f"retry: 2000\nid: {_event_id(positions)}\n\n"
            sent_at = time.monotonic()
            while not self._stopping.is_set():
                entries, behind = self._remembered(positions)
                if behind:
                    try:
                        entries += await run_in_threadpool(self._catch_up, behind, positions)
                    except RedisError:
                        return  # the client comes back with its last id
                text = "".join(_events(entries, positions, series, types))
                if text or time.monotonic() - sent_at > _KEEP_ALIVE_SECONDS:
                    yield text or f"id: {_event_id(positions)}\n\n"
                    sent_at = time.monotonic()
                await asyncio.sleep(0 if entries else _POLL_SECONDS)

    @contextmanager
    def _listening(self, newest: Positions) -> Iterator[None]:
        with self._lock:
            self._listeners += 1
            if not self._reading:
                self._reading = True
                self._floor, self._recent = dict(newest), {stream: deque() for stream in _STREAMS}
                threading.Thread(target=self._follow, args=(dict(newest),), daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                self._listeners -= 1

    def _remembered(self, positions: Positions) -> tuple[list[OutputEntry], Positions]:
        """The entries past these positions, and the floor of each stream that memory does not reach."""
        entries: list[OutputEntry] = []
        behind = {}
        with self._lock:
            for stream, position in positions.items():
                if _order(position) < _order(self._floor[stream]):
                    behind[stream] = self._floor[stream]
                else:
                    entries += _past(position, self._recent[stream])
        return entries, behind

    def _catch_up(self, floors: Positions, positions: Positions) -> list[OutputEntry]:
        entries = self._outputs.read({stream: positions[stream] for stream in floors})
        for trimmed in floors.keys() - {entry.stream for entry in entries}:
            positions[trimmed] = floors[trimmed]
        return entries

    def _follow(self, positions: Positions) -> None:
        while True:
            try:
                entries = self._outputs.read(positions, block_seconds=1, count=_REMEMBERED // 2)
            except (RedisError, OSError, ValueError) as error:  # the last two: the store closed under it
                log.debug("no events: %s", error)
                entries = []
                self._stopping.wait(1)
            with self._lock:
                if not self._listeners or self._stopping.is_set():
                    self._reading = False
                    return
                for entry in entries:
                    positions[entry.stream] = entry.id
                    recent = self._recent[entry.stream]
                    recent.append(entry)
                    if len(recent) > _REMEMBERED:
                        self._floor[entry.stream] = recent.popleft().id


def resume_from(last_event_id: str, newest: Positions) -> Positions:
    """`0` is the oldest message kept. An id from beyond the streams' ends is taken back to them."""
    if last_event_id == "0":
        return dict.fromkeys(_STREAMS, "0-0")
    match = _EVENT_ID.fullmatch(last_event_id)
    if match is None:
        raise RequestError(400, "bad_request", "Last-Event-ID is not the id of an event, or 0")
    given = zip(_STREAMS, match.groups(), strict=True)
    return {stream: min(position, newest[stream], key=_order) for stream, position in given}


def _events(
    entries: list[OutputEntry], positions: Positions, series: Collection[str], types: Collection[str]
) -> Iterator[str]:
    """Moves `positions` on, also past what is filtered out."""
    for entry in sorted(entries, key=lambda entry: _order(entry.id)):
        positions[entry.stream] = entry.id
        if series and entry.fields.get("series") not in series:
            continue
        try:
            message = parse_message(entry.fields.get("json", ""))
        except ValidationError:
            continue
        if not types or message.type in types:
            data = " ".join(re.split(r"[\r\n]+", entry.fields["json"]))
            yield f"id: {_event_id(positions)}\nevent: {message.type}\ndata: {data}\n\n"


def _past(position: str, entries: deque[OutputEntry]) -> list[OutputEntry]:
    seen = _order(position)
    return list(takewhile(lambda entry: _order(entry.id) > seen, reversed(entries)))[::-1]


def _event_id(positions: Positions) -> str:
    return "_".join(positions[stream] for stream in _STREAMS)


def _order(entry_id: str) -> tuple[int, int]:
    return id_order(entry_id.encode())
