"""Raw readings, kept for each series in one hash per UTC day (a bucket).

A bucket maps an instant to `<entry id>|<value>`, which makes repeats, disorder and corrections one case. The
value is empty if the instant was withdrawn, and a field `c<instant>` clears its slot of earlier entries.
Buckets follow UTC so that what is stored does not depend on an ingester's settings.
"""

import bisect
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.queue.groups import id_order, pairs
from fpcb_stream.store.readings.streams import Progress
from fpcb_stream.store.transport.commands import Command, call
from fpcb_stream.store.transport.connection import is_outage
from fpcb_stream.store.transport.errands import Errand, Trip, run_alone

QUIET_MILLISECONDS = 3000  # without new values for past days, after which a backfill is over


class Reading(NamedTuple):
    series: str
    instant: int
    value: float | None  # None withdraws the instant
    clears_slot: bool = False
    past_day: bool = False
    beyond_limit: bool = False


@dataclass
class Stored:
    counts: dict[str, int] = field(default_factory=lambda: {"readings": 0, "late": 0, "clamped": 0})
    refused: dict[bytes, str] = field(default_factory=dict)  # entry id: reason


@dataclass(frozen=True)
class Intake:
    """What the ingesters have noted of one series."""

    changes: int = 0  # new values so far
    buckets: Mapping[int, int] = field(default_factory=dict)  # `changes` as of each bucket's last change
    newest: int | None = None
    amendments: int = 0  # grows when a closed day changes
    backfill_at: int = 0  # when a new value for a past day last came
    backfill_since: int = 0
    late: int = 0
    clamped: int = 0
    input_ended_at: int | None = None

    @classmethod
    def parse(cls, reply: list[bytes]) -> "Intake":
        """From HGETALL's raw reply."""
        buckets, known = {}, {}
        for key, value in pairs(reply).items():
            if key[:7] == b"bucket:":
                buckets[int(key[7:])] = int(value)
            elif key in _NOTED:
                known[_NOTED[key]] = int(value)
        return cls(buckets=buckets, **known)


_NOTED = {name.encode(): name for name in Intake.__annotations__}


class IntakeStore:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._keys = layout, layout.keys

    def store(self, shard: int, readings: Sequence[tuple[bytes, Reading]], now: int) -> Stored:
        """Store readings under their ascending entry ids. Of two for one instant, the later entry wins."""
        stored = Stored()
        if not readings:
            return stored
        rows: defaultdict[str, list[Any]] = defaultdict(list)
        for entry_id, (name, instant, value, clears_slot, past_day, beyond_limit) in readings:
            rows[name] += (
                f"{entry_id.decode()}|{'' if value is None else value}",
                f"c{instant}" if clears_slot else f"{instant}",
                f"{instant // DAY}",
                past_day + 2 * beyond_limit,
            )
        write = partial(self._write, shard, readings[0][0], now, stored)
        if unknown := write(rows, may_create=False):
            limit = self._layout.settings.limits.series
            crowded_out = self._layout.connection.run(
                "admit", [self._keys.registry], limit, *unknown, replicated=True
            )
            reason = f"there are {limit:,} series already (limits.series)"
            for name in crowded_out:
                stored.refused |= {_entry_id(entry): reason for entry in rows.pop(name.decode())[::4]}
            write({name: rows[name] for name in unknown if name in rows}, may_create=True)
        return stored

    def read(self, names: Sequence[str]) -> list[Intake]:
        commands = [Command(("HGETALL", self._keys.series(name, "intake"))) for name in names]
        return [_parse_or_empty(reply) for reply in self._layout.connection.execute(commands, False)]

    def source(self, name: str, settings: SeriesSettings, intake: Intake) -> "StoredReadings":
        return StoredReadings(self._layout, name, settings, sorted(intake.buckets))

    def pruning(self, name: str, intake: Intake, before: int, stored: Progress) -> Errand[None]:
        """Drop the buckets that end before this instant. `intake` must have been read before `stored`."""
        old = {bucket: change for bucket, change in intake.buckets.items() if (bucket + 1) * DAY <= before}
        if old:
            settled = {shard: entry_id.decode() for shard, entry_id in enumerate(stored.newest)}
            keys = [
                self._keys.series(name, part) for part in ("intake", *(f"raw:{bucket}" for bucket in old))
            ]
            yield Trip([call("prune", keys, [json.dumps(old), json.dumps(settled)])])

    def end_input(self, name: str, instant: int) -> None:
        """Move a data clock on to this instant, as no more readings will come."""
        self._layout.client.hset(self._keys.series(name, "intake"), "input_ended_at", instant)

    def _write(
        self,
        shard: int,
        earliest_id: bytes,
        now: int,
        stored: Stored,
        rows: Mapping[str, Sequence[Any]],
        may_create: bool,
    ) -> list[str]:
        """Return the series that are unknown, and so were not written."""
        limit, connection = self._layout.settings.limits.readings_per_day, self._layout.connection
        common = (shard, now, QUIET_MILLISECONDS, limit, int(may_create), earliest_id)
        groups = [[name] for name in rows] if connection.clustered else [list(rows)]
        calls = []
        for names in groups:
            keys = [self._keys.series(name, "intake") for name in names]
            if connection.clustered:  # while a slot moves, a script may touch only the keys that it names
                keys += [self._keys.series(names[0], f"raw:{bucket}") for bucket in {*rows[names[0]][2::4]}]
            calls.append(call("store_readings", keys, [*common, json.dumps([rows[name] for name in names])]))
        unknown = []
        for names, (*counts, missing, refused) in zip(
            groups, connection.execute(calls, replicated=True), strict=True
        ):
            for counter, count in zip(stored.counts, counts, strict=True):
                stored.counts[counter] += count
            unknown += [names[index] for index in missing]
            for entry, cause in refused:
                stored.refused[_entry_id(entry.decode())] = (
                    f"the series has {limit:,} readings for that day already (limits.readings_per_day)"
                    if cause == b"full"
                    else f"the series' keys in Redis are damaged: {cause.decode()}"
                )
        return unknown


class StoredReadings:
    """One series' raw readings. Each bucket is fetched once, when it is first needed."""

    def __init__(self, layout: Layout, name: str, settings: SeriesSettings, buckets: list[int]) -> None:
        self._layout, self._name, self._settings, self._buckets = layout, name, settings, buckets
        self._fetched: dict[int, dict[bytes, bytes]] = {}
        self._parsed: dict[tuple[int, ...], Readings] = {}

    def fetching(self, start: int, end: int) -> Errand[None]:
        """Fetch now what `between` will need for this span."""
        if missing := [bucket for bucket in self._needed(start, end) if bucket not in self._fetched]:
            keys = (self._layout.keys.series(self._name, f"raw:{bucket}") for bucket in missing)
            replies = yield Trip([Command(("HGETALL", key)) for key in keys])
            self._fetched.update(zip(missing, map(pairs, replies), strict=True))

    def between(self, start: int, end: int) -> Readings:
        wanted = self._needed(start, end)
        if wanted not in self._parsed:
            run_alone(self._layout.connection, self.fetching(start, end))
            fields: dict[bytes, bytes] = {}
            for bucket in wanted:
                fields |= self._fetched[bucket]
            if fields.pop(b"cleared", None):
                fields = self._apply_clears(fields)
            values = [float(value.partition(b"|")[2] or "nan") for value in fields.values()]
            self._parsed[wanted] = Readings.from_rows(list(map(int, fields)), values)
        return self._parsed[wanted].between(start, end)

    def first_from(self, start: int) -> int | None:
        for bucket in self._buckets:
            if bucket >= start // DAY:
                instant = self.between(bucket * DAY, (bucket + 1) * DAY).first_from(start)
                if instant is not None:
                    return instant
        return None

    def _needed(self, start: int, end: int) -> tuple[int, ...]:
        # A mark that clears a slot may lie in the bucket next to some of that slot's readings.
        margin = self._settings.slot_minutes * MINUTE
        first = bisect.bisect_left(self._buckets, (start - margin) // DAY)
        return tuple(self._buckets[first : bisect.bisect_right(self._buckets, (end + margin) // DAY)])

    def _apply_clears(self, fields: dict[bytes, bytes]) -> dict[bytes, bytes]:
        """Turn each mark into a withdrawn instant, and drop the entries in its slot that came before it."""
        marks = {key[1:]: fields.pop(key) for key in list(fields) if key.startswith(b"c")}
        cleared: dict[int, tuple[int, int]] = {}
        for key, mark in marks.items():
            slot = self._slot_start(int(key))
            cleared[slot] = max(_entry_order(mark), cleared.get(slot, (0, 0)))
        return marks | {
            key: value
            for key, value in fields.items()
            if _entry_order(value) > cleared.get(self._slot_start(int(key)), (0, 0))
        }

    def _slot_start(self, instant: int) -> int:
        calendar = self._settings.calendar
        instant -= self._settings.aggregation.shift
        return instant - (instant - calendar.start(calendar.day_of(instant))) % (
            calendar.slot_minutes * MINUTE
        )


def _parse_or_empty(reply: Any) -> Intake:
    """The damage is reported when the series itself is looked at."""
    if isinstance(reply, Exception):
        if is_outage(reply):
            raise reply
        return Intake()
    try:
        return Intake.parse(reply)
    except ValueError:
        return Intake()


def _entry_id(stored_value: str) -> bytes:
    return stored_value.partition("|")[0].encode()


def _entry_order(stored_value: bytes) -> tuple[int, int]:
    return id_order(stored_value.partition(b"|")[0])
