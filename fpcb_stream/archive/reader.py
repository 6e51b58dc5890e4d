"""Reading the archive."""

import json
from collections.abc import Iterator
from datetime import date
from itertools import count
from typing import Any, NamedTuple

import sqlalchemy as sa

from fpcb_stream.archive import schema
from fpcb_stream.archive.database import Database
from fpcb_stream.archive.packing import unpack_readings
from fpcb_stream.archive.rows import ArchiveItem, from_row, stored_name
from fpcb_stream.archive.schema import Numbers
from fpcb_stream.archive.writer import series_ids
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings import Settings

_DAY_TABLES = (schema.bands, schema.curves, schema.outcomes)
_ROWS_AT_ONCE = 30  # a day may have 100,000 readings
DAYS_AT_ONCE = 100  # bounds the memory and the length of a transaction, however long the period


class Holdings(NamedTuple):
    """How many curves and hindcasts the archive has of a series."""

    curves: int = 0
    hindcasts: int = 0
    hindcast_period: tuple[date, date] | None = None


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

    def names(self, with_state: bool = False) -> list[str]:
        """The series that have a band, a curve or an outcome, in order. `with_state` adds covariates."""
        table = schema.series
        with self.database.reading() as connection:
            tables = (*_DAY_TABLES, *[schema.states] * with_state)
            has_days = sa.or_(*(sa.exists().where(days.c.series_id == table.c.id) for days in tables))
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

    def holdings(self, name: str) -> Holdings:
        """Count a series' rows, without reading their slots."""
        bands = schema.bands.c
        curves = sa.select(sa.func.count()).where(self._of(schema.curves, name))
        hindcasts = sa.select(sa.func.count(), sa.func.min(bands.day), sa.func.max(bands.day)).where(
            self._of(schema.bands, name), bands.source == "hindcast"
        )
        with self.database.reading() as connection:
            number, first, last = connection.execute(hindcasts).one()
            return Holdings(connection.scalar(curves) or 0, number, (first, last) if number else None)

    def day_items(self, name: str, first: date, last: date) -> list[ArchiveItem]:
        """A series' bands, curves and outcomes in a period, which should be `DAYS_AT_ONCE` at most."""
        found: list[tuple[sa.Table, Any]] = []
        with self.database.reading() as connection:
            for table in _DAY_TABLES:
                query = table.select().where(self._of(table, name), table.c.day.between(first, last))
                rows = connection.execute(query.order_by(*table.primary_key)).mappings()
                found += [(table, row) for row in rows]
            self._load_grids(connection, {row["grid_id"] for _, row in found if "grid_id" in row})
        return [from_row(table, name, row, self._grids) for table, row in found]

    def first_reading(self, name: str) -> list[int]:
        """The instant of a series' first reading, in a list that is empty if it has none."""
        table = schema.readings
        query = sa.select(table.c.packed).where(self._of(table, name)).order_by(table.c.day).limit(1)
        with self.database.reading() as connection:
            packed = connection.scalar(query)
        return unpack_readings(packed).instants[:1].tolist() if packed else []

    def curves(self, name: str) -> dict[int, Numbers]:
        """The slots of each of a series' closed days, by the day's ordinal."""
        table = schema.curves
        with self.database.reading() as connection:
            rows = connection.execute(sa.select(table.c.day, table.c.observed).where(self._of(table, name)))
            return {day.toordinal(): values for day, values in rows}

    def shares(self, name: str, first: date, last: date) -> tuple[set[float], set[float]]:
        """Every level, and every quantile, that a series' bands have in a period."""
        bands = schema.bands.c
        query = sa.select(bands.levels, bands.quantiles).distinct()
        with self.database.reading() as connection:
            rows = connection.execute(
                query.where(self._of(schema.bands, name), bands.day.between(first, last))
            ).all()
        return (
            {entry["level"] for row in rows for entry in json.loads(row.levels)},
            {entry["quantile"] for row in rows for entry in json.loads(row.quantiles or "[]")},
        )

    def alerts(self, name: str, limit: int) -> list[AlertMessage]:
        """A series' latest alert messages, newest first."""
        return [AlertMessage.model_validate(item.fields) for item in self._alerts(name, limit)]

    def items(self, name: str, only_days: bool = False) -> Iterator[list[ArchiveItem]]:
        """All that is kept of a series, in batches, with the fields that this release does not know.

        `only_days` leaves out all but its bands, curves and outcomes.
        """
        if span := self.span(name):
            first, last = (day.toordinal() for day in span)
            for start in range(first, last + 1, DAYS_AT_ONCE):
                end = min(start + DAYS_AT_ONCE - 1, last)
                yield self.day_items(name, date.fromordinal(start), date.fromordinal(end))
        if only_days:
            return
        yield self._alerts(name, None)[::-1]
        for table in (schema.superseded, schema.states, schema.readings):
            query = table.select().where(self._of(table, name)).order_by(*table.primary_key)
            for first in count(0, _ROWS_AT_ONCE):
                with self.database.reading() as connection:
                    rows = connection.execute(query.offset(first).limit(_ROWS_AT_ONCE)).mappings().all()
                if not rows:
                    break
                items = [from_row(table, name, row, {}) for row in rows]
                yield [item for item in items if item.fields.get("instants") != []]

    def close(self) -> None:
        self.database.close()

    def _of(self, table: sa.Table, name: str) -> sa.ColumnElement[bool]:
        series = schema.series.c
        number = sa.select(series.id).where(
            series.namespace == self.namespace, series.name == stored_name(name)
        )
        return table.c.series_id == number.scalar_subquery()

    def _load_grids(self, connection: sa.Connection, ids: set[int]) -> None:
        grids = schema.grids.c
        for grid_id in ids.difference(self._grids):
            query = sa.select(grids.elapsed).where(grids.id == grid_id).order_by(grids.elapsed)
            self._grids[grid_id] = tuple(connection.scalars(query))

    def _alerts(self, name: str, limit: int | None) -> list[ArchiveItem]:
        table = schema.alerts
        query = table.select().where(self._of(table, name))
        with self.database.reading() as connection:
            rows = connection.execute(query.order_by(table.c.issued.desc(), table.c.digest).limit(limit))
            items = [from_row(table, name, row, {}) for row in rows.mappings()]
        # Within one second, an episode's end still comes after its start.
        return sorted(items, key=lambda item: (item.fields["issued_at"], item.fields["state"]), reverse=True)
