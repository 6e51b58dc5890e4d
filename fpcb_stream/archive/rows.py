"""Turns a message into a table's row, and back, with every digit and every field that it came with."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic_core import from_json, to_json
from sqlalchemy import Table

from fpcb_stream.archive import schema
from fpcb_stream.archive.packing import pack_readings, unpack_readings
from fpcb_stream.arrays import with_nulls
from fpcb_stream.days.calendar import DAY, format_instant, to_datetime, to_instant
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.published import Fields, Published
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.messages import parse_message

Kind: TypeAlias = Literal["band", "hindcast", "curve", "outcome", "alert", "superseded", "readings", "state"]

TABLES: dict[Kind, Table] = {
    "band": schema.bands,
    "hindcast": schema.bands,
    "curve": schema.curves,
    "outcome": schema.outcomes,
    "alert": schema.alerts,
    "superseded": schema.superseded,
    "readings": schema.readings,
    "state": schema.states,
}


class ArchiveItem(NamedTuple):
    """One thing that the archive keeps: a message as parsed JSON, or in the same form a day's curve or
    readings, or a series' state.
    """

    kind: Kind
    fields: Fields


class Grid(NamedTuple):
    """How a day is cut: the milliseconds from its first slot's start to each slot's."""

    id: int
    elapsed: tuple[int, ...]


class SqlRow(NamedTuple):
    """An item as the columns of its table. The writer adds its series' number."""

    kind: Kind
    series: str
    columns: Fields
    grid: Grid | None


def to_archive_item(source: Published | Outcome | CurveEvent) -> ArchiveItem:
    """Return a curve, or a message that was published, as the archive keeps it."""
    if isinstance(source, CurveEvent):
        fields: Fields = {"series": source.series, "day": source.day.isoformat(), "timezone": source.timezone}
        fields |= {"values": source.values, "amended": source.amended}
        return ArchiveItem("curve", fields | {"times": list(map(format_instant, source.starts))})
    fields = source.json_fields()
    return ArchiveItem(_kind_of(fields), fields)


def entry_item(stream: str, text: bytes) -> ArchiveItem:
    """Return the item in a stream entry's `json` field. Raise ValueError if it could not be read back."""
    if stream == "curves":
        return to_archive_item(CurveEvent.from_json(text))
    parse_message(text)
    # The text is parsed again, so as to keep the fields that this release does not know.
    kind = _kind_of(fields := from_json(text))
    return ArchiveItem("hindcast" if (kind, stream) == ("band", "hindcasts") else kind, fields)


def to_row(item: ArchiveItem) -> SqlRow:
    """Return the row for an item. Raise ValueError if the item lacks what its table needs."""
    try:
        rest = dict(item.fields)
        name = rest.pop("series")
        if not isinstance(name, str):
            raise TypeError("the series is not text")
        if item.kind == "readings":
            readings = Readings.from_rows(rest["instants"], np.array(rest["values"], float))
            return readings_row(name, int(readings.instants[0]) // DAY, readings)
        if item.kind == "state":
            return SqlRow("state", name, {"details": to_json(item.fields).decode()}, None)
        columns, grid = _columns(item.kind, name, rest)
        return SqlRow(item.kind, name, columns | {"details": to_json(rest).decode()}, grid)
    except KeyError as error:
        raise ValueError(f"it has no {error}") from None
    except (TypeError, AttributeError, OverflowError, IndexError) as error:
        raise ValueError(str(error)) from None


def from_row(
    table: Table, name: str, row: Mapping[Any, Any], grids: Mapping[int, tuple[int, ...]]
) -> ArchiveItem:
    """The inverse of `to_row`. `grids` holds the row's grid, by its id."""
    if table is schema.readings:
        readings = unpack_readings(row["packed"])
        values: Fields = {"instants": readings.instants.tolist(), "values": with_nulls(readings.values)}
        return ArchiveItem("readings", {"series": name} | values)
    fields: Fields = from_json(row["details"]) | {"series": name}
    if table in (schema.alerts, schema.superseded, schema.states):
        return ArchiveItem(next(kind for kind, own in TABLES.items() if own is table), fields)
    fields["day"] = row["day"].isoformat()
    if "grid_id" in row:
        fields["times"] = list(_times(row["start"], grids[row["grid_id"]]))
    if table is schema.curves:
        return ArchiveItem("curve", fields | {"values": row["observed"], "amended": row["amended"]})
    fields["horizon"] = row["horizon"]
    fields.setdefault("id", _usual_id(name, row))
    if row["update_time"]:
        fields["update_time"] = row["update_time"]
    levels = from_json(row["levels"])
    if table is schema.outcomes:
        scored = {} if row.get("observed") is None else {"values": row["observed"]}
        return ArchiveItem("outcome", fields | {"levels": levels} | scored)
    fields |= {
        "forecast": row["forecast"],
        "bands": _with_curves(levels, lower=row["lower"], upper=row["upper"]),
    }
    if row["quantiles"]:
        fields["quantiles"] = _with_curves(from_json(row["quantiles"]), values=row["quantile_values"])
    return ArchiveItem("hindcast" if row["source"] == "hindcast" else "band", fields)


def readings_row(name: str, day: int, readings: Readings) -> SqlRow:
    """Return the row for the readings of one UTC day, counted from 1970."""
    return SqlRow("readings", name, {"day": utc_day(day * DAY), "packed": pack_readings(readings)}, None)


def utc_day(instant: int) -> date:
    """Return the date under which a reading at this instant is kept."""
    return to_datetime(instant).date()


def stored_name(name: str) -> str:
    r"""A series' name as the database holds it. PostgreSQL's text cannot hold NUL, so that is escaped.

    >>> stored_name("hall"), stored_name("a\0b"), real_name(stored_name("a\0b"))
    ('hall', '\x01"a\\u0000b"', 'a\x00b')
    """
    plain = "\0" not in name and not name.startswith("\x01") and name.encode(errors="ignore").decode() == name
    return name if plain else "\x01" + json.dumps(name)


def real_name(stored: str) -> str:
    """The inverse of `stored_name`."""
    return str(json.loads(stored[1:])) if stored.startswith("\x01") else stored


def _kind_of(message: Fields) -> Kind:
    if message["type"] in ("band", "update"):
        return "band"
    if message["type"] == "alert":
        return "alert"
    return "superseded" if message.get("reason") == "superseded" else "outcome"


def _columns(kind: Kind, name: str, rest: Fields) -> tuple[Fields, Grid | None]:
    """Take the fields that have a column out of `rest`."""
    if kind == "alert":
        issued = datetime.fromisoformat(rest["issued_at"])
        day = issued.astimezone(UTC).date()
        return {"digest": _digest(rest["id"]), "day": day, "issued": to_instant(issued)}, None
    if kind == "superseded":
        return {"digest": _digest(rest["type"] + rest["id"]), "day": date.fromisoformat(rest["day"])}, None
    columns: Fields = {"day": date.fromisoformat(rest.pop("day"))}
    if kind != "curve":
        columns |= {"horizon": rest.pop("horizon"), "update_time": rest.pop("update_time", "")}
        if columns["horizon"] not in range(1, 1000) or not columns["update_time"].isprintable():
            raise ValueError("its horizon or its update_time is impossible")
        if rest["id"] == _usual_id(name, columns):
            del rest["id"]
    if kind == "outcome":
        observed = None if rest.get("values") is None else _numbers(rest.pop("values"))
        return columns | {"levels": to_json(list(rest.pop("levels"))).decode(), "observed": observed}, None
    start, step, grid = _cut(tuple(rest.pop("times")))
    slots = len(grid.elapsed)
    columns |= {"start": start, "step": step, "grid_id": grid.id}
    if kind == "curve":
        observed = _numbers(rest.pop("values"), slots)
        return columns | {"observed": observed, "amended": bool(rest.pop("amended"))}, grid
    columns["levels"], columns["lower"], columns["upper"] = _apart(rest.pop("bands"), slots, "lower", "upper")
    quantiles = _apart(rest.pop("quantiles"), slots, "values") if rest.get("quantiles") else (None, None)
    columns["quantiles"], columns["quantile_values"] = quantiles
    columns |= {
        "source": "hindcast" if kind == "hindcast" else "published",
        "revision": int(rest.get("revision", 1)),
        "slots": slots,
        "forecast": _numbers(rest.pop("forecast"), slots),
    }
    return columns, grid


def _apart(entries: Sequence[Fields], slots: int, *curves: str) -> list[Any]:
    """Return the JSON of these entries without their curves, and then each curve's values, end to end."""
    entries = [dict(entry) for entry in entries]
    values = [
        list(chain.from_iterable(_numbers(entry.pop(name), slots) for entry in entries)) for name in curves
    ]
    return [to_json(entries).decode(), *values]


def _with_curves(entries: list[Fields], **curves: Sequence[Any]) -> list[Fields]:
    """The inverse of `_apart`."""
    for name, values in curves.items():
        slots = len(values) // max(len(entries), 1)
        for index, entry in enumerate(entries):
            entry[name] = values[index * slots : (index + 1) * slots]
    return entries


def _numbers(values: Sequence[Any], count: int | None = None) -> list[float | None]:
    if count is not None and len(values) != count:
        raise ValueError(f"it has {len(values)} values for {count} slots")
    return with_nulls(np.fromiter(values, float, len(values)))


def _usual_id(name: str, key: Mapping[Any, Any]) -> str:
    return f"{name}/{key['day']}/{key['horizon']}" + (f"/{key['update_time']}" if key["update_time"] else "")


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)


@lru_cache(maxsize=1024)  # a fleet's bands for one day have the same times
def _cut(times: tuple[str, ...]) -> tuple[int, int | None, Grid]:
    instants = [to_instant(datetime.fromisoformat(time)) for time in times]
    step = min((later - earlier for earlier, later in pairwise(instants)), default=None)
    if not instants or (step is not None and step <= 0) or instants[-1] - instants[0] >= 1 << 31:
        raise ValueError("its times are not those of a day")
    elapsed = tuple(instant - instants[0] for instant in instants)
    return instants[0], step, Grid(_digest(repr(elapsed)), elapsed)


@lru_cache(maxsize=1024)
def _times(start: int, elapsed: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(format_instant(start + offset) for offset in elapsed)
