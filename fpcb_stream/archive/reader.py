"""Reading the archive."""

import json
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa

from fpcb_stream.archive import schema
from fpcb_stream.archive.database import Database
from fpcb_stream.archive.days import ArchivedDay, Outcome, to_days, to_outcome
from fpcb_stream.archive.rows import Item, stored_name, to_item
from fpcb_stream.archive.writer import batches, series_ids
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings import Settings

_DAY_TABLES = (schema.bands, schema.curves, schema.outcomes)
_DAYS_AT_ONCE = 100  # bounds the memory and the length of a transaction, however long the period


class Archive:
    """One namespace's part of the archive. Threads may share it, and its methods raise ArchiveError.

    Periods include both their ends, and are in each series' local days.
    """

    def __init__(self, settings: Settings) -> None:
        self.database = Database(settings)
        self.namespace = settings.namespace
        self._grids: dict[int, tuple[int, ...]] = {}  # a grid never changes

    def exists(self) -> bool:
        """Whether the archive has been made. The other methods need it to be."""
        return self.database.identity() is not None

    def names(self) -> list[str]:
        """The series that have a band, a curve or an outcome, in order."""
        table = schema.series
        with self.database.reading() as connection:
            has_days = sa.or_(*(sa.exists().where(days.c.series_id == table.c.id) for days in _DAY_TABLES))
            ids = set(connection.scalars(sa.select(table.c.id).where(has_days)))
            found = series_ids(connection, self.namespace, None)
        return sorted(name for name, number in found.items() if number in ids)

    def span(self, name: str) -> tuple[date, date] | None:
        """A series' first and last day; None if it has none."""
        ends = [
            sa.select(end(table.c.day)).where(self._of(table, name)).scalar_subquery()
            for table in _DAY_TABLES
            for end in (sa.func.min, sa.func.max)
        ]
        with self.database.reading() as connection:
            days = [day for day in connection.execute(sa.select(*ends)).one() if day is not None]
        return (min(days), max(days)) if days else None

    def days(self, name: str, first: date = date.min, last: date = date.max) -> Iterator[ArchivedDay]:
        """A series' days in a period, oldest first. Days of which nothing is known are left out."""
        for items in self._day_items(name, first, last):
            yield from to_days(items)

    def day(self, name: str, day: date) -> ArchivedDay | None:
        """One day of a series; None if nothing is known of it."""
        return next(self.days(name, day, day), None)

    def levels(self, name: str, first: date = date.min, last: date = date.max) -> list[float]:
        """Every level that a series' bands have in a period, ascending."""
        table = schema.bands
        query = sa.select(table.c.levels).where(self._of(table, name), table.c.day.between(first, last))
        with self.database.reading() as connection:
            texts = connection.scalars(query.distinct())
            return sorted({level["level"] for text in texts for level in json.loads(text)})

    def outcomes(self, first: date, last: date, names: Collection[str] | None = None) -> Iterator[Outcome]:
        """The published outcomes of these series (by default all), by series and day, without `values`."""
        table = schema.outcomes
        with self.database.reading() as connection:
            found = sorted(series_ids(connection, self.namespace, names).items())
        query = sa.select(*(column for column in table.c if column.name != "observed"))
        for part in batches(found, 100):
            named = {number: name for name, number in part}
            chosen = query.where(table.c.series_id.in_(named), table.c.day.between(first, last))
            with self.database.reading() as connection:
                rows = list(connection.execute(chosen).mappings())
            rows.sort(
                key=lambda row: (named[row["series_id"]], row["day"], row["update_time"], row["horizon"])
            )
            yield from (to_outcome(to_item(table, named[row["series_id"]], row, {})) for row in rows)

    def alerts(
        self, name: str, first: date = date.min, last: date = date.max, limit: int | None = None
    ) -> list[AlertMessage]:
        """A series' alerts that were issued in a period of UTC days, newest first, and at most `limit`."""
        return [AlertMessage.model_validate(item.fields) for item in self._alerts(name, first, last, limit)]

    def items(self, name: str) -> Iterator[list[Item]]:
        """All that is kept of a series, in batches, with the fields that this release does not know."""
        yield from self._day_items(name, date.min, date.max)
        yield self._alerts(name, date.min, date.max, None)[::-1]

    def close(self) -> None:
        self.database.close()

    def _of(self, table: sa.Table, name: str) -> sa.ColumnElement[bool]:
        series = schema.series.c
        number = sa.select(series.id).where(
            series.namespace == self.namespace, series.name == stored_name(name)
        )
        return table.c.series_id == number.scalar_subquery()

    def _day_items(self, name: str, first: date, last: date) -> Iterator[list[Item]]:
        if (span := self.span(name)) is None:
            return
        first, last = max(first, span[0]), min(last, span[1])
        for offset in range(0, (last - first).days + 1, _DAYS_AT_ONCE):
            start = first + timedelta(offset)
            end = start + timedelta(min(_DAYS_AT_ONCE - 1, (last - start).days))
            found: list[tuple[sa.Table, Any]] = []
            with self.database.reading() as connection:
                for table in _DAY_TABLES:
                    query = table.select().where(self._of(table, name), table.c.day.between(start, end))
                    rows = connection.execute(query.order_by(*table.primary_key)).mappings()
                    found += [(table, row) for row in rows]
                self._load_grids(connection, {row["grid_id"] for _, row in found if "grid_id" in row})
            yield [to_item(table, name, row, self._grids) for table, row in found]

    def _load_grids(self, connection: sa.Connection, ids: set[int]) -> None:
        grids = schema.grids.c
        for grid_id in ids.difference(self._grids):
            query = sa.select(grids.elapsed).where(grids.id == grid_id).order_by(grids.elapsed)
            self._grids[grid_id] = tuple(connection.scalars(query))

    def _alerts(self, name: str, first: date, last: date, limit: int | None) -> list[Item]:
        table = schema.alerts
        query = table.select().where(self._of(table, name), table.c.day.between(first, last))
        with self.database.reading() as connection:
            rows = connection.execute(query.order_by(table.c.issued.desc(), table.c.digest).limit(limit))
            items = [to_item(table, name, row, {}) for row in rows.mappings()]
        # Within one second, an episode's end still comes after its start.
        return sorted(items, key=lambda item: (item.fields["issued_at"], item.fields["state"]), reverse=True)
