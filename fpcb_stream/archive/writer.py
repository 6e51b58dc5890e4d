"""Changes to the archive. Each can be repeated with no further effect, so a crash never doubles anything."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from fpcb_stream.archive import schema
from fpcb_stream.archive.rows import (
    TABLES,
    ArchiveItem,
    Grid,
    Kind,
    SqlRow,
    from_row,
    real_name,
    stored_name,
    to_row,
)
from fpcb_stream.engine.alerts.changes import ChangeRow
from fpcb_stream.engine.published import Fields

_DAY_TABLES = (
    schema.bands,
    schema.curves,
    schema.outcomes,
    schema.alerts,
    schema.superseded,
    schema.changes,
    schema.readings,
)
_PARAMETERS = 500  # in one IN list; old builds of SQLite allow 999

T = TypeVar("T")


def batches(values: Sequence[T], size: int = _PARAMETERS) -> Iterator[Sequence[T]]:
    return (values[first : first + size] for first in range(0, len(values), size))


def series_ids(connection: sa.Connection, namespace: str, names: Collection[str] | None) -> dict[str, int]:
    """Return the archive's number for each of these series that it has. With None, do so for all."""
    table = schema.series
    query = sa.select(table.c.name, table.c.id).where(table.c.namespace == namespace)
    queries = [query]
    if names is not None:
        queries = [query.where(table.c.name.in_(part)) for part in batches(list(map(stored_name, names)))]
    return {real_name(name): number for query in queries for name, number in connection.execute(query)}


class Writer:
    """Writes one namespace's rows, within a transaction from `Database.writing`."""

    def __init__(self, connection: sa.Connection, namespace: str) -> None:
        self._connection, self._namespace = connection, namespace
        self._insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert

    def write(self, rows: Sequence[SqlRow], replace: bool = True) -> None:
        """Add rows, of which a later one replaces an earlier one with the same key.

        With `replace` false, they only fill gaps. Either way a published band replaces a hindcast, and a
        hindcast never replaces a published band. A revision moves the band before it to a table of its own.
        """
        if not rows:
            return
        ids = self._ids(dict.fromkeys(row.series for row in rows))
        self._add_grids({row.grid for row in rows if row.grid})
        revisions = [row for row in rows if row.kind == "band" and row.columns["revision"] > 1]
        self._write([row for row in rows if row.kind != "band" or row.columns["revision"] == 1], ids, replace)
        for row in revisions:
            self._write([*self._set_aside(row, ids[row.series]), row], ids, replace=True)

    def drop_unmade(
        self, name: str, period: tuple[date, date], made: Mapping[str, Collection[date]], horizons: int
    ) -> None:
        """Delete the curves and hindcasts in a period that a recut has not `made` again, which is by kind."""
        number, bands = self._ids([name])[name], schema.bands.c
        for table, kind in ((schema.curves, "curve"), (schema.bands, "hindcast")):
            own = [table.c.series_id == number, table.c.day.between(*period)]
            own += [bands.source == "hindcast"] if kind == "hindcast" else []
            days = set(self._connection.scalars(sa.select(table.c.day).where(*own))).difference(made[kind])
            for part in batches(sorted(days)):
                self._connection.execute(table.delete().where(*own, table.c.day.in_(part)))
        self._connection.execute(schema.bands.delete().where(*own, bands.horizon > horizons))

    def replace_changes(self, name: str, first: date, changes: Sequence[ChangeRow]) -> None:
        """Make these a series' only changes from this day on."""
        table, number = schema.changes, self._ids([name])[name]
        self._connection.execute(table.delete().where(table.c.series_id == number, table.c.day >= first))
        rows = [
            change.model_dump(exclude={"series", "since"}) | {"series_id": number, "day": change.since}
            for change in changes
            if change.since >= first
        ]
        if rows:
            self._connection.execute(table.insert(), rows)

    def _set_aside(self, revision: SqlRow, number: int) -> Iterator[SqlRow]:
        """The published band that this revision is about to replace, as a row of `superseded`."""
        table, grids = schema.bands, schema.grids.c
        key = [table.c[name] == revision.columns[name] for name in ("day", "horizon", "update_time")]
        older = table.c.source == "published", table.c.revision < revision.columns["revision"]
        query = table.select().where(table.c.series_id == number, *key, *older)
        for row in self._connection.execute(query).mappings().all():
            elapsed = sa.select(grids.elapsed).where(grids.id == row["grid_id"]).order_by(grids.elapsed)
            band = from_row(
                table, revision.series, row, {row["grid_id"]: tuple(self._connection.scalars(elapsed))}
            )
            yield to_row(ArchiveItem("superseded", band.fields))

    def _write(self, rows: Sequence[SqlRow], ids: Mapping[str, int], replace: bool) -> None:
        for kind, table in TABLES.items():
            key = [column.name for column in table.primary_key]
            # PostgreSQL refuses a statement that changes one row twice.
            last: dict[tuple[Any, ...], Fields] = {}
            for row in rows:
                if row.kind == kind:
                    columns = row.columns | {"series_id": ids[row.series]}
                    last[tuple(columns[name] for name in key)] = columns
            if last:
                self._connection.execute(self._upsert(kind, replace), list(last.values()))

    def forget(self, names: Collection[str]) -> None:
        """Delete these series with all their rows."""
        for ids in batches(list(series_ids(self._connection, self._namespace, names).values())):
            for table in (*_DAY_TABLES, schema.states):
                self._connection.execute(table.delete().where(table.c.series_id.in_(ids)))
            self._connection.execute(schema.series.delete().where(schema.series.c.id.in_(ids)))

    def expire(self, names: Collection[str], before: date) -> None:
        """Delete these series' rows for earlier days."""
        for ids in batches(list(series_ids(self._connection, self._namespace, names).values())):
            for table in _DAY_TABLES:
                old = (table.c.series_id.in_(ids), table.c.day < before)
                self._connection.execute(table.delete().where(*old))

    def _upsert(self, kind: Kind, replace: bool) -> sa.Insert:
        table = TABLES[kind]
        insert = self._insert(table)
        if not replace and kind not in ("band", "outcome"):
            return insert.on_conflict_do_nothing()
        new, where = insert.excluded, None
        columns: dict[str, Any] = {
            column.name: new[column.name] for column in table.c if not column.primary_key
        }
        if table is schema.bands:
            where = table.c.source == "hindcast"
            where |= new.revision >= table.c.revision if kind == "band" and replace else sa.false()
        elif not replace:  # an outcome that was copied from the coverage record lacks its values
            where = table.c.observed.is_(None) & new.observed.is_not(None)
        elif kind == "outcome":  # a series that went back in time may close a scored day again, empty
            where = (table.c.levels == "[]") | (new.levels != "[]")
        elif kind == "curve":  # a recut does not know which of its curves are changes
            columns["amended"] = new.amended | table.c.amended | (new.observed != table.c.observed)
        return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=columns, where=where)

    def _ids(self, names: Collection[str]) -> dict[str, int]:
        ids = series_ids(self._connection, self._namespace, names)
        if new := [name for name in names if name not in ids]:
            rows = [{"namespace": self._namespace, "name": stored_name(name)} for name in new]
            self._connection.execute(schema.series.insert(), rows)
            ids |= series_ids(self._connection, self._namespace, new)
        return ids

    def _add_grids(self, grids: Iterable[Grid]) -> None:
        table = schema.grids
        for grid in grids:
            if not self._connection.scalar(sa.select(sa.exists().where(table.c.id == grid.id))):
                rows = [{"id": grid.id, "slot": slot, "elapsed": at} for slot, at in enumerate(grid.elapsed)]
                self._connection.execute(table.insert(), rows)
