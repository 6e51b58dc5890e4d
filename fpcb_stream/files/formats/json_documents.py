"""Finds the tables in a JSON document, whether they were written by row or by column."""

from collections.abc import Iterator
from typing import Any

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.timestamps import is_dated, kind_of
from fpcb_stream.files.selection import Part

_DEEPEST = 8
_MOST_LABELS = 100  # a larger object is data


def find_tables(document: Any) -> list[Part[list[Any]]]:
    """Each table's records, which are objects or lists, and the labels that stand around it."""
    tables = list(_tables(document, (), {}))
    if not tables:
        raise InputError("a JSON document must hold a list of records, and this has none")
    # A forecast may come with a table of days beside that of its hours.
    return [table for table in tables if _has_times_of_day(table.content)] or tables


def holds_table(document: Any) -> bool:
    return any(_tables(document, (), {}))


def _tables(value: Any, path: tuple[str, ...], labels: dict[str, str]) -> Iterator[Part[list[Any]]]:
    if len(path) > _DEEPEST or not isinstance(value, dict | list) or not value:
        return
    if records := _from_list(value, path) if isinstance(value, list) else _from_object(value):
        yield Part(".".join(path), records, _table_labels(labels | _labels_in(value), records))
        return
    labels = labels | _labels_in(value)
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _tables(inner, (*path, str(key)), labels)


def _labels_in(value: Any) -> dict[str, str]:
    """An object's texts and numbers, and those of the objects in it, such as "metric" or "tags"."""
    groups = [*value.values(), value] if isinstance(value, dict) else []
    return {
        key: text
        for group in groups
        if isinstance(group, dict) and len(group) <= _MOST_LABELS
        for key, text in group.items()
        if isinstance(text, str) and not _is_time(key)
    }


def _table_labels(around: dict[str, str], records: list[Any]) -> dict[str, str]:
    """A field of the records is a label too if it never varies. It may be in the first record alone."""
    first = records[0] if isinstance(records[0], dict) else {}
    steady = {
        key: text
        for key, text in first.items()
        if isinstance(text, str)
        and all(isinstance(record, dict) and record.get(key, text) == text for record in records)
    }
    return {key: text for key, text in around.items() if key not in first} | steady


def _from_list(items: list[Any], path: tuple[str, ...]) -> list[Any]:
    """The list as records; or none, if its items are themselves tables of readings."""
    first = items[0]
    if not isinstance(first, dict | list):
        return []
    inner = (table.content for table in _tables(first, (*path, "0"), {}))
    return [] if any(map(_has_times_of_day, inner)) else items


def _from_object(fields: dict[str, Any]) -> list[Any]:
    names, rows = fields.get("columns"), fields.get("data") or fields.get("values")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        index = fields.get("index")
        if isinstance(index, list) and len(index) == len(records) and any(map(_is_time, index[:1])):
            return [{"time": time} | record for time, record in zip(index, records, strict=True)]
        return records
    if all(map(_is_time, list(fields)[:3])):  # values by time
        return [
            {"time": time} | (cell if isinstance(cell, dict) else {"value": cell})
            for time, cell in fields.items()
        ]
    return _from_columns(fields)


def _from_columns(fields: dict[str, Any]) -> list[Any]:
    """Lists of one length, or objects with the same keys, each of which is a column."""
    lists = {name: cells for name, cells in fields.items() if isinstance(cells, list) and cells}
    times = next(
        (cells for cells in lists.values() if len(cells) > 2 and _is_time(cells[0]) and _is_time(cells[-1])),
        [],
    )
    columns = {name: cells for name, cells in lists.items() if len(cells) == len(times)}
    if len(columns) > 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    first = next(iter(fields.values()))
    if not first or not all(
        isinstance(cells, dict) and cells.keys() == first.keys() for cells in fields.values()
    ):
        return []
    key = next(iter(first))
    if not (key.isdecimal() or _is_time(key)) or isinstance(first[key], dict | list):
        return []
    index = "time" if _is_time(key) else "index"
    return [{index: key} | {name: cells[key] for name, cells in fields.items()} for key in first]


def _is_time(cell: Any) -> bool:
    return isinstance(cell, str) and is_dated(cell)


def _has_times_of_day(records: list[Any]) -> bool:
    """Whether records are timed within the day. Only their first time counts, as a later may be sunrise."""
    rows = (
        record.values() if isinstance(record, dict) else record
        for record in records[:3]
        if isinstance(record, dict | list)
    )
    return any(kind_of(next(filter(_is_time, cells), "")) in ("stamp", "unix") for cells in rows)
