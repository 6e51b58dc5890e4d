"""A series' bands beside what happened, as the `history` command and its route give them."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from fpcb_stream.archive.days import ArchivedDay
from fpcb_stream.archive.table import band_columns, band_rows
from fpcb_stream.days.calendar import format_instant, to_instant
from fpcb_stream.spreadsheet import csv_line


def history_text(
    days: Iterable[ArchivedDay], levels: Iterable[float], text_format: Literal["csv", "json"]
) -> Iterator[str]:
    """A table with a row for each slot and horizon, and columns for these levels, in pieces of a day each."""
    columns = [*band_columns(levels), "observed", "source"]
    pieces = ([[row.get(column) for column in columns] for row in _rows(day)] for day in days)
    return _csv(columns, pieces) if text_format == "csv" else _json(columns, pieces)


def _rows(day: ArchivedDay) -> list[dict[str, Any]]:
    """In order of time, then of horizon. Readings that have no band beside them get rows of their own."""
    rows: list[dict[str, Any]] = [
        row | {"source": band.source}
        for band in day.bands
        for row in band_rows(band.message, day.observed(band))
    ]
    if curve := day.curve:
        shown = {row["time"] for row in rows if row["observed"] is not None}
        rows += [
            {"series": curve.series, "time": time, "observed": value}
            for time, value in zip(curve.times, curve.values, strict=True)
            if time not in shown and (value is not None or not day.bands)
        ]
    rows.sort(key=lambda row: row["time"])
    return [row | {"time": format_instant(to_instant(row["time"]))} for row in rows]


def _csv(columns: list[str], pieces: Iterable[list[list[Any]]]) -> Iterator[str]:
    yield csv_line(columns)
    for rows in pieces:
        yield "".join(map(csv_line, rows))


def _json(columns: list[str], pieces: Iterable[list[list[Any]]]) -> Iterator[str]:
    yield "["
    separator = "\n"
    for rows in filter(None, pieces):
        yield separator + ",\n".join(json.dumps(dict(zip(columns, row, strict=True))) for row in rows)
        separator = ",\n"
    yield "\n]\n"
