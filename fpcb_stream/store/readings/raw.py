"""Raw readings, kept for each series in one hash per UTC day (a bucket).

A bucket maps an instant to `<entry id>|<value>`, which makes repeats, disorder and corrections one case. The
value is empty if the instant was withdrawn, and a field `c<instant>` clears its slot of earlier entries.
Buckets follow UTC so that what is stored does not depend on an ingester's settings.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from pydantic_core import to_json

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.state import NO_READINGS
from fpcb_stream.engine.timing import ALL_TIME, QUIET_MILLISECONDS, Span
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.queue.groups import id_order, pairs
from fpcb_stream.store.readings.intake import Intake
from fpcb_stream.store.readings.streams import Progress, ReadingStreams
from fpcb_stream.store.transport.commands import Command, call
from fpcb_stream.store.transport.faults import is_outage

# A long history is loaded, and so closed, in parts of about this many readings.
MOST_READINGS = 250_000
_PUT_BACK_AT_ONCE = 5000
_MOST_KEYS = 200_000  # that an ingester remembers
_FIRST_BUCKETS, _MORE_BUCKETS = 8, 32


class Reading(NamedTuple):
    """A validated stream entry."""

    series: str
    instant: int
    value: float | None  # None withdraws the instant
    clears_slot: bool = False
    past_day: bool = False
    beyond_limit: bool = False
    out_of_range: bool = False
    is_local: bool = False  # whether its time was given with no offset


# A `Reading`, or just its fields, which are quicker to make and to unpack.
ReadingFields: TypeAlias = tuple[str, int, float | None, bool, bool, bool, bool, bool]


@dataclass
class Stored:
    """What became of a batch of readings."""

    counts: dict[str, int] = field(
        default_factory=lambda: {"readings": 0, "late": 0, "clamped": 0, "out_of_range": 0}
    )
    refused: dict[bytes, str] = field(default_factory=dict)  # entry id: reason
    series: set[str] = field(default_factory=set)  # all that the readings were for
    quiet: set[str] = field(default_factory=set)  # series whose readings all lay in their quiet span


class Wanted(NamedTuple):
    """Some of one series' readings."""

    name: str
    settings: SeriesSettings
    intake: Intake
    spans: Sequence[Span]
    may_stop_short: bool = False  # of the last span's end, if there are very many


class Loaded(NamedTuple):
    """The readings that were wanted."""

    readings: Readings
    until: int | None  # where they stop, if that is short


class IntakeStore:
    """Stores, loads and drops raw readings."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._keys = layout, layout.keys
        self._intake_key = lru_cache(_MOST_KEYS)(partial(layout.keys.series, part="intake"))

    def store(
        self, shard: int, readings: Sequence[tuple[bytes, ReadingFields]], now: int, unsettle: bool = False
    ) -> Stored:
        """Store readings under their ascending entry ids. Of two for one instant, the later entry wins.

        An entry older than those that were stored before a bucket was dropped is left out, unless `unsettle`.
        """
        stored = Stored()
        if not readings:
            return stored
        rows: defaultdict[str, list[Any]] = defaultdict(list)
        for entry_id, (name, instant, value, clears_slot, past_day, beyond, out_of_range, _) in readings:
            rows[name] += (
                entry_id + b"|" if value is None else b"%b|%r" % (entry_id, value),
                f"c{instant}" if clears_slot else f"{instant}",
                past_day + (4 if out_of_range else 2 * beyond),
            )
        stored.series.update(rows)
        write = partial(self._write, shard, readings[0][0], now, stored, unsettle=unsettle)
        if unknown := write(rows, may_create=False):
            limit = self._layout.settings.limits.series
            crowded_out = self._layout.connection.run(
                "admit", [self._keys.registry], limit, *unknown, replicated=True
            )
            reason = f"there are {limit:,} series already (limits.series)"
            for name in crowded_out:
                stored.refused |= {_entry_id(entry): reason for entry in rows.pop(name.decode())[::3]}
            write({name: rows[name] for name in unknown if name in rows}, may_create=True)
        return stored

    def read(self, names: Sequence[str]) -> list[Intake]:
        commands = [Command(("HGETALL", self._keys.series(name, "intake"))) for name in names]
        return [_parse_or_empty(reply) for reply in self._layout.connection.execute(commands, False)]

    def source(self, name: str, settings: SeriesSettings, intake: Intake, span: Span = ALL_TIME) -> Readings:
        """One series' readings: those in the span, and perhaps more."""
        return self.load_many([Wanted(name, settings, intake, [span])])[0].readings

    def load_many(self, requests: Sequence[Wanted]) -> list[Loaded]:
        """In one round trip, unless a series has a long history to load."""
        return [load.result() for load in self._fetch(requests)]

    def _fetch(self, requests: Sequence[Wanted]) -> list["_Load"]:
        loads = [_Load(wanted) for wanted in requests]
        while buckets := [(load, bucket) for load in loads for bucket in load.next_buckets()]:
            keys = (self._keys.series(load.wanted.name, f"raw:{bucket}") for load, bucket in buckets)
            replies = self._layout.connection.execute([Command(("HGETALL", key)) for key in keys])
            for (load, _), reply in zip(buckets, replies, strict=True):
                load.fields |= pairs(reply)
        return loads

    def days(
        self, name: str, settings: SeriesSettings, intake: Intake, days: Iterable[int]
    ) -> tuple[Readings, list[Span]]:
        """The readings of these UTC days and perhaps their neighbours, and the slots that senders cleared."""
        (load,) = self._fetch(
            [Wanted(name, settings, intake, [(day * DAY, (day + 1) * DAY - 1) for day in days])]
        )
        readings, shift = load.result().readings, settings.aggregation.shift
        return readings, [
            (start + shift, start + shift + settings.aggregation.slot) for start in load.cleared
        ]

    def note_archived(self, series: Iterable[tuple[str, Intake, int]]) -> None:
        """Each series' intake has been archived, but for some readings before its instant."""
        self._layout.connection.execute(
            [
                self._note(name, intake, "archived", intake.changes, "unarchived_before", lost_before)
                for name, intake, lost_before in series
            ]
        )

    def note_review(self, name: str, intake: Intake, due: int, basis: int) -> None:
        """Set the `review_due` and the `review_basis` of a series whose intake this is."""
        self._layout.connection.execute([self._note(name, intake, "review_due", due, "review_basis", basis)])

    def _note(self, name: str, intake: Intake, *pairs: str | int) -> Command:
        return call("note_intake", [self._keys.series(name, "intake")], [intake.changes, *pairs])

    def put_back(self, name: str, readings: Readings, dropped_before: int, now: int) -> None:
        """Store readings from the archive. Any that a sender has given for the same instants stay."""
        rows = [
            (b"0-0", Reading(name, instant, value if value == value else None, past_day=True))
            for instant, value in zip(readings.instants.tolist(), readings.values.tolist(), strict=True)
        ]
        for first in range(0, len(rows), _PUT_BACK_AT_ONCE):
            self.store(0, rows[first : first + _PUT_BACK_AT_ONCE], now, unsettle=True)
        if rows:
            self._layout.client.hsetnx(self._keys.series(name, "intake"), "dropped_before", dropped_before)

    def prune_many(self, series: Iterable[tuple[str, Intake, int, Progress]], archived: bool) -> None:
        """Drop each series' buckets that end before its instant. Its intake was read before its progress.

        If the readings are `archived`, a bucket stays until the archiver has taken it.
        """
        calls = []
        for name, intake, before, stored in series:
            if old := {bucket: at for bucket, at in intake.buckets.items() if (bucket + 1) * DAY <= before}:
                settled = {shard: entry_id.decode() for shard, entry_id in enumerate(stored.newest)}
                keys = [self._keys.series(name, part) for part in ("intake", *(f"raw:{day}" for day in old))]
                calls.append(call("prune", keys, [to_json(old), to_json(settled), int(archived)]))
        self._layout.connection.execute(calls)

    def set_quiet_spans(self, series: Sequence[tuple[str, Intake, Span | None]]) -> set[str]:
        """Note for each series the span of instants in which a reading need not wake it, or that none is.

        Return those that have had a reading since their intake was read which should have woken them.
        """
        series = [(name, intake, span) for name, intake, span in series if span or intake.has_quiet_span]
        calls = [
            call("set_quiet", [self._keys.series(name, "intake")], [intake.changes, *(span or ())])
            for name, intake, span in series
        ]
        replies = self._layout.connection.execute(calls)
        return {name for (name, _, _), missed in zip(series, replies, strict=True) if missed}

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
        unsettle: bool = False,
    ) -> list[str]:
        """Return the series that are unknown, and so were not written."""
        limit, connection = self._layout.settings.limits.readings_per_day, self._layout.connection
        numbers = (shard, now, QUIET_MILLISECONDS, limit, may_create, unsettle)
        common = (*(b"%d" % number for number in numbers), earliest_id)
        groups = [[name] for name in rows] if connection.clustered else [list(rows)]
        calls = []
        for names in groups:
            keys = [*map(self._intake_key, names)]
            if connection.clustered:  # while a slot moves, a script may touch only the keys that it names
                buckets = {int(field.lstrip("c")) // DAY for field in rows[names[0]][1::3]}
                keys += [self._keys.series(names[0], f"raw:{bucket}") for bucket in buckets]
            lists = [rows[name] for name in names]
            texts = to_json([*map(len, lists)]), to_json([*chain.from_iterable(lists)])
            calls.append(call("store_readings", keys, [*common, *texts]))
        unknown, settled = [], dict[str, bytes]()
        for names, (*counts, missing, refused, quiet, left_out) in zip(
            groups, connection.execute(calls, replicated=True), strict=True
        ):
            for counter, count in zip(stored.counts, counts, strict=True):
                stored.counts[counter] += count
            unknown += [names[index] for index in missing]
            stored.quiet.update(names[index] for index in quiet)
            settled |= {names[index]: entry_id for index, entry_id in left_out}
            for entry, cause in refused:
                stored.refused[_entry_id(entry)] = (
                    f"the series has {limit:,} readings for that day already (limits.readings_per_day)"
                    if cause == b"full"
                    else f"the series' keys in Redis are damaged: {cause.decode()}"
                )
        # All entries up to a `settled` id were acknowledged. If one is not, the stream has been made anew.
        if settled and (unfinished := ReadingStreams(self._layout).progress().unfinished[shard]):
            again = {name: rows[name] for name in settled if id_order(unfinished) <= id_order(settled[name])}
            if again:
                stored.quiet -= again.keys()
                self._write(shard, earliest_id, now, stored, again, may_create, unsettle=True)
        return unknown


class _Load:
    """One series' readings while they are being fetched."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted, self._settings = wanted, wanted.settings
        self.fields: dict[bytes, bytes] = {}
        self.cleared: dict[int, tuple[int, int]] = {}  # by slot's start, the entry that last cleared it
        # A mark that clears a slot may lie in the bucket next to some of that slot's readings.
        self._margin = wanted.settings.slot_minutes * MINUTE
        stored = sorted(wanted.intake.buckets)
        bounds = [(self._first_bucket(start), (end + self._margin) // DAY) for start, end in wanted.spans]
        by_span = [stored[bisect_left(stored, first) : bisect_right(stored, last)] for first, last in bounds]
        self._later: list[int] = []
        if wanted.may_stop_short and by_span:
            least = _FIRST_BUCKETS + 2 * sum(wanted.settings.aggregation.reach) // DAY
            by_span[-1], self._later = by_span[-1][:least], by_span[-1][least:]
        self._next = sorted({bucket for buckets in by_span for bucket in buckets})

    def next_buckets(self) -> list[int]:
        """Those to fetch now; none once it is done."""
        buckets, self._next = self._next, []
        if not buckets and self._later and not self._has_enough():
            buckets, self._later = self._later[:_MORE_BUCKETS], self._later[_MORE_BUCKETS:]
        return buckets

    def result(self) -> Loaded:
        """The readings, sorted."""
        fields = self._apply_clears(self.fields) if self.fields.pop(b"cleared", None) else self.fields
        texts = b"|".join([*fields.values(), b""]).replace(b"||", b"|null|").split(b"|")[1::2]
        # Reading each list whole is three times as fast as reading its numbers one by one.
        instants = np.fromstring(b" ".join(fields), np.int64, sep=" ")
        values = msgspec.json.decode(b"[%b]" % b",".join(texts))
        if not len(instants) == len(values) == len(fields):
            raise ValueError("a stored reading has lost its instant, its entry id or its value")
        readings = Readings.from_rows(instants, values) if fields else NO_READINGS
        return Loaded(readings, self._later[0] * DAY - self._margin if self._later else None)

    def _first_bucket(self, start: int) -> int:
        """That of this instant, or the one before if the instant's slot may begin there."""
        bucket, edge = start // DAY, start // DAY * DAY
        if start - self._margin >= edge or bucket - 1 not in self.wanted.intake.buckets:
            return bucket
        return (self._slot_start(edge) + self._settings.aggregation.shift) // DAY

    def _has_enough(self) -> bool:
        many = len(self.fields) >= MOST_READINGS
        return many and any(b"|" in value[:-1] for value in self.fields.values())  # not all are withdrawn

    def _apply_clears(self, fields: dict[bytes, bytes]) -> dict[bytes, bytes]:
        """Turn each mark into a withdrawn instant, and drop the entries in its slot that came before it."""
        marks = {key[1:]: fields.pop(key) for key in list(fields) if key.startswith(b"c")}
        cleared = self.cleared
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


def readings_in(name: str, settings: SeriesSettings, buckets: Iterable[Mapping[bytes, bytes]]) -> Readings:
    """The readings of buckets that are already in hand."""
    load = _Load(Wanted(name, settings, Intake(), []))
    for fields in buckets:
        load.fields.update(fields)
    return load.result().readings


def _parse_or_empty(reply: Any) -> Intake:
    """The damage is reported when a scheduler loads the series."""
    if isinstance(reply, Exception):
        if is_outage(reply):
            raise reply
        return Intake()
    try:
        return Intake.parse(reply)
    except ValueError:
        return Intake()


def _entry_id(stored_value: bytes) -> bytes:
    return stored_value.partition(b"|")[0]


def _entry_order(stored_value: bytes) -> tuple[int, int]:
    return id_order(_entry_id(stored_value))
