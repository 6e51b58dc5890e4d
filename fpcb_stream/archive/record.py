"""Readings are the record: each series' readings as they were sent, and its state, kept in the archive."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from fpcb_stream.archive import schema
from fpcb_stream.archive.packing import unpack_readings
from fpcb_stream.archive.rows import ArchiveItem, SqlRow, readings_row, to_row, utc_day
from fpcb_stream.archive.writer import Writer, batches, series_ids
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.engine.state import SeriesState
from fpcb_stream.engine.timing import closed_ahead
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.outputs.archive_queue import ArchiveQueue
from fpcb_stream.store.series.header import SeriesHeader, state_fields
from fpcb_stream.store.series.snapshot import Snapshot

log = logging.getLogger(__name__)

_DAYS_AT_ONCE = 32
_EPOCH = date(1970, 1, 1).toordinal()
_EARLIEST = (1 - _EPOCH) * DAY


class ArchivedState(BaseModel):
    """What the archive keeps of a series besides its days, so that it can come back if Redis loses it."""

    series: str
    keys: dict[str, Any] = {}  # from `set`
    state: dict[str, str] = {}  # its settings, progress and alerts, as Redis holds them
    kept_until: int = 0  # the end of the last UTC day whose readings have been archived
    lost_before: int = 0  # some readings before this instant never reached the archive

    @property
    def progress(self) -> SeriesProgress:
        """That of its state, or a new series'."""
        return SeriesProgress.from_json(self.state.get("progress", "{}"))


class RecordKeeper:
    """Reads and writes one namespace's readings and states, within a transaction."""

    def __init__(self, connection: sa.Connection, namespace: str) -> None:
        self._connection, self._namespace = connection, namespace

    def states(self, names: Sequence[str] | None = None) -> dict[str, ArchivedState]:
        """Return those of these series that the archive has, or of all."""
        names_by_id, table = {number: name for name, number in self._ids(names).items()}, schema.states
        return {
            names_by_id[number]: ArchivedState.model_validate_json(text)
            for ids in batches(list(names_by_id))
            for number, text in self._connection.execute(table.select().where(table.c.series_id.in_(ids)))
        }

    def readings(self, name: str, start: int = 0, most: float = np.inf) -> tuple[Readings, int | None]:
        """Return the readings from the UTC day of `start` on, and where they stop if they pass `most`."""
        table, parts, count = schema.readings, list[Readings](), 0
        query = sa.select(table.c.day, table.c.packed).where(table.c.series_id == self._ids([name]).get(name))
        first = utc_day(max(start, _EARLIEST))
        while rows := self._connection.execute(
            query.where(table.c.day >= first).order_by(table.c.day).limit(_DAYS_AT_ONCE)
        ).all():
            if count >= most:
                return _joined(parts), (rows[0].day.toordinal() - _EPOCH) * DAY
            parts += [unpack_readings(row.packed) for row in rows]
            count, first = sum(map(len, parts)), date.fromordinal(rows[-1].day.toordinal() + 1)
        return _joined(parts), None

    def add_readings(
        self, name: str, readings: Readings, cleared: Sequence[tuple[int, int]] = (), replace: bool = True
    ) -> list[SqlRow]:
        """Return the rows that merge these readings with those of their days which the archive has.

        Parameters
        ----------
        cleared
            Spans in which the archive's own are dropped, as `send --replace` asks.
        replace
            Whether these win where both have an instant.
        """
        table, number = schema.readings, self._ids([name]).get(name)
        days = {
            *np.unique(readings.instants // DAY).tolist(),
            *(edge // DAY for span in cleared for edge in span),
        }
        stored: defaultdict[date, Readings] = defaultdict(lambda: _joined([]))
        for part in batches([utc_day(day * DAY) for day in days]):
            query = sa.select(table.c.day, table.c.packed).where(
                table.c.series_id == number, table.c.day.in_(part)
            )
            stored |= {day: unpack_readings(packed) for day, packed in self._connection.execute(query)}
        starts, ends = np.array(sorted(cleared), dtype=np.int64).reshape(-1, 2).T
        rows = []
        for day in sorted(days):
            old, new = stored[utc_day(day * DAY)], readings.between(day * DAY, (day + 1) * DAY)
            kept = np.searchsorted(starts, old.instants, "right") == np.searchsorted(
                ends, old.instants, "right"
            )
            old = Readings(old.instants[kept], old.values[kept])
            both = merged(old, new) if replace else merged(new, old)
            same = len(both) == len(old) and np.array_equal(both.values, old.values, equal_nan=True)
            if not (same and kept.all()):
                rows.append(readings_row(name, day, both))
        return rows

    def keep(
        self, store: Store, headers: Sequence[SeriesHeader], everything: bool, first_day: date, now: int
    ) -> dict[str, int]:
        """Archive these series' states and new readings, and return each one's `lost_before`.

        Parameters
        ----------
        everything
            Whether to take all the readings that Redis has, even those that it has noted as archived.
        first_day
            Readings of earlier UTC days are left out.
        """
        archived, service, rows = (
            self.states([header.name for header in headers]),
            store.settings.current(),
            [],
        )
        done, reviving = [], ArchiveQueue(store.layout).waiting([one.name for one in headers], ["revive"])
        for header in headers:
            name, intake = header.name, header.intake
            note = archived.setdefault(name, ArchivedState(series=name))
            if intake.dropped_before > note.kept_until:
                note.lost_before = intake.dropped_before
                log.warning(
                    "the archive lacks readings of %r before %s, so its curves will stand in for them",
                    *(name, utc_day(note.lost_before)),
                )
            days = [day for day, change in intake.buckets.items() if everything or change > intake.archived]
            settings = header.state.settings if header.state else SeriesSettings()
            try:
                readings, cleared = store.intake.days(name, settings, intake, days)
            except (ValueError, RedisError) as error:
                if is_outage(error):
                    raise
                continue  # a scheduler meets the damage too, and parks the series
            rows += self.add_readings(name, readings, cleared)
            done.append(name)
            note.kept_until = max(note.kept_until, intake.dropped_before, *((day + 1) * DAY for day in days))
            # A series that is starting afresh after a loss must not hide the state that it will get back.
            if header.state and name not in reviving and not _hides(header.state, note.progress, now):
                note.state = {field: text.decode() for field, text in state_fields(header.state).items()}
                note.keys = service.kept_keys(name)
            rows.append(to_row(ArchiveItem("state", note.model_dump(mode="json"))))
        Writer(self._connection, self._namespace).write(
            [row for row in rows if row.columns.get("day", first_day) >= first_day]
        )
        expired = 0 if first_day == date.min else (first_day.toordinal() - _EPOCH) * DAY
        return {name: max(archived[name].lost_before, expired) for name in done}

    def merge(self, name: str, past: Iterable[list[SqlRow]], snapshot: Snapshot, replace: bool) -> bool:
        """Add a file's rows of a series, and its snapshot's readings. Return whether any reading changed.

        With `replace` they win where the archive has the same instant or day. Otherwise they fill its gaps.
        """
        writer, changed = Writer(self._connection, self._namespace), False
        given = ArchivedState(series=name, lost_before=snapshot.counts.get("dropped_before", 0))
        # Of two for one instant, the snapshot's reading is the later.
        first, last = (_joined([]), snapshot.readings) if replace else (snapshot.readings, _joined([]))

        def add(readings: Readings) -> bool:
            writer.write(rows := self.add_readings(name, readings, replace=replace))
            return bool(rows)

        changed |= add(first)
        for rows in past:
            writer.write([row for row in rows if row.kind not in ("readings", "state")], replace)
            days = [unpack_readings(row.columns["packed"]) for row in rows if row.kind == "readings"]
            changed |= add(merged(*days))
            for row in (row for row in rows if row.kind == "state"):
                given = ArchivedState.model_validate_json(row.columns["details"])
        changed |= add(last)
        own = self.states([name]).get(name)
        note = given if own is None or is_further_on(given.progress, own.progress) else own
        for field in ("kept_until", "lost_before"):
            setattr(note, field, max(getattr(one, field) for one in (given, own or given)))
        self._save(note)
        return changed

    def review_loss(self, name: str) -> ArchivedState:
        """Return the series' state, with `lost_before` brought back to its last curve with no readings."""
        note, number = self.states([name])[name], self._ids([name])[name]
        if note.lost_before:
            curves, readings = schema.curves.c, schema.readings.c
            query = sa.select(curves.start, curves.step, curves.observed).where(curves.series_id == number)
            measured = {
                (start + slot * (step or 0)) // DAY
                for start, step, values in self._connection.execute(query)
                for slot, value in enumerate(values)
                if value is not None
            }
            kept = self._connection.scalars(sa.select(readings.day).where(readings.series_id == number))
            lacking = measured.difference(day.toordinal() - _EPOCH for day in kept)
            ends = [(day + 1) * DAY for day in lacking if day * DAY < note.lost_before]
            note.lost_before = max(ends, default=0)
            self._save(note)
        return note

    def drop_future(self, name: str, today: int, now: int) -> None:
        """Delete the curves of days that have not ended, and readings further ahead than any may be."""
        number, curves, readings = self._ids([name]).get(name), schema.curves, schema.readings
        for table, first in ((curves, date.fromordinal(today)), (readings, utc_day(now + 2 * DAY))):
            self._connection.execute(table.delete().where(table.c.series_id == number, table.c.day >= first))

    def _save(self, note: ArchivedState) -> None:
        row = to_row(ArchiveItem("state", note.model_dump(mode="json")))
        Writer(self._connection, self._namespace).write([row])

    def _ids(self, names: Sequence[str] | None) -> dict[str, int]:
        return series_ids(self._connection, self._namespace, names)


def is_further_on(one: SeriesProgress, other: SeriesProgress) -> bool:
    """Whether one state of a series has published, and the other has not, or has closed fewer days."""
    # A recut to a zone further west opens a day again, which stays scored.
    own_day, other_day = (max(each.closed_day or 0, each.scored_day) for each in (one, other))
    return bool(one.first_published) and (not other.first_published or own_day > other_day)


def merged(*parts: Readings) -> Readings:
    """Return all these readings in order. Where two have an instant, the later part's counts."""
    both = _joined(parts)
    return Readings.from_rows(both.instants, both.values)


def _hides(state: SeriesState, archived: SeriesProgress, now: int) -> bool:
    """Whether archiving this state would lose one that is further on, other than by a wrong clock."""
    return is_further_on(archived, state.progress) and not closed_ahead(archived, state.settings, now)


def _joined(parts: Sequence[Readings]) -> Readings:
    instants = np.concatenate([np.empty(0, np.int64), *(part.instants for part in parts)])
    return Readings(instants, np.concatenate([[], *(part.values for part in parts)]))
