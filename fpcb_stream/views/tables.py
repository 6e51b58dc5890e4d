"""Bands as tables, for Python, the commands and the routes alike. It needs neither Redis nor a database.

A table is a dict of columns of equal length. Times are datetime64 in UTC, text and days are `object`, and
NaN stands for no value.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from fpcb_stream.arrays import IntArray
from fpcb_stream.engine.published import Fields, Published

Columns: TypeAlias = dict[str, NDArray[Any]]
Row: TypeAlias = dict[str, Any]
Grouping: TypeAlias = Literal["day", "week", "month"]
Observed: TypeAlias = Sequence[float | None] | NDArray[Any]  # a value for each slot

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_CELL_ENDS = re.compile(r'[",;\t\r\n]')  # the csv module would not quote a semicolon, a tab or a lone CR


def edge_columns(level: float) -> tuple[str, str]:
    """Return the names of the columns for a level's lower and upper edge.

    >>> edge_columns(0.8), edge_columns(0.999), edge_columns(0.57)
    (('lower_80', 'upper_80'), ('lower_99.9', 'upper_99.9'), ('lower_57', 'upper_57'))
    """
    return f"lower_{_percent(level)}", f"upper_{_percent(level)}"


def quantile_column(quantile: float) -> str:
    """Return the name of a quantile's column.

    >>> quantile_column(0.1), quantile_column(0.975)
    ('q10', 'q97.5')
    """
    return f"q{_percent(quantile)}"


def band_column_names(levels: Iterable[float], quantiles: Iterable[float] = ()) -> list[str]:
    """Return the columns that `band_table` gives first, for these levels and quantiles.

    >>> band_column_names([0.9], [0.5])
    ['series', 'time', 'horizon', 'forecast', 'lower_90', 'upper_90', 'q50']
    """
    edges = [name for level in sorted(set(levels)) for name in edge_columns(level)]
    return ["series", "time", "horizon", "forecast", *edges, *map(quantile_column, sorted(set(quantiles)))]


def slot_table(series: str, starts: IntArray, **columns: Any) -> Columns:
    """Return a row for each of the slots that start at these instants: `series`, `time`, and `columns`."""
    return table(len(starts), series=series, time=starts.astype("datetime64[ms]"), **columns)


def band_table(band: Published, observed: Observed | None = None) -> Columns:
    """Return a row for each of a band's slots, with a column for each curve, and `observed` if given."""
    columns = slot_table(band.series, band.starts, horizon=band.horizon)
    names = band_column_names(band.levels, band.quantiles)[len(columns) :]
    columns |= zip(names, band.curves, strict=False)
    if observed is not None:
        columns["observed"] = np.asarray(observed, float)
    for name, curve in band.effects.items():
        # In a table of many series, each one's covariate is named "series/column". They share one column.
        short = name.removeprefix(f"{band.series}/")
        columns[f"effect_{name if short in band.effects else short}"] = curve
    if band.type == "update":
        columns |= table(band.slots, update_time=band.fields["update_time"])
    return columns


def level_table(band: Published, observed: Observed | None = None) -> Columns:
    """Return the same band in long form, with a row for each slot and level."""
    count = len(band.levels)
    columns = table(
        band.slots * count,
        series=band.series,
        day=band.day,
        horizon=band.horizon,
        time=band.starts.astype("datetime64[ms]").repeat(count),
        level=band.levels * band.slots,
        lower=band.lower.ravel("F"),
        forecast=band.forecast.repeat(count),
        upper=band.upper.ravel("F"),
        calibrated=[level["calibrated"] for level in band.fields["bands"]] * band.slots,
    )
    columns |= {quantile_column(share): curve.repeat(count) for share, curve in band.quantiles.items()}
    if observed is not None:
        columns["observed"] = np.asarray(observed, float).repeat(count)
    return columns


def summary_row(band: Published) -> Row:
    """Return the day's total, peak, mean and running total with their ranges, and each threshold's chance."""
    fields, peak = band.fields, band.fields.get("peak")
    return (
        {"series": band.series, "day": band.day, "horizon": band.horizon}
        | _ranges("total", fields)
        | _ranges("peak", fields)
        | {"peak_time": np.datetime64(peak["time"].removesuffix("Z") if peak else "NaT", "ms")}
        | {f"probability_{risk['name']}": risk["probability"] for risk in band.thresholds}
        | {"calibrated": all(level["calibrated"] for level in fields["bands"])}
        | {"warnings": " ".join(fields["warnings"])}
        | _ranges("mean", fields)
        | _ranges("running_total", fields)
    )


def day_row(band: Published, observed: Observed, total_factor: float = np.nan) -> Row:
    """Return a row of the `days` table: `summary_row`, and what happened, as far as the slots show it.

    `total_factor` stands in for the band's own, if it is from a release that gave none.
    """
    values, forecast = np.array(observed, float), band.forecast
    row = summary_row(band) | dict.fromkeys(("observed_total", "observed_peak", "largest_excess", "rarity"))
    if not (seen := np.isfinite(values)).any():
        return row
    levels, lower, upper = np.array(band.levels), band.lower, band.upper
    # Each level's stretch is what its band must be widened by, about the forecast, to just hold the day.
    room = np.where(values > forecast, upper - forecast, forecast - lower)[:, seen]
    stretch = (np.abs(values - forecast)[seen] / np.maximum(room, 1e-12)).max(axis=1)
    # A day on a band's edge is as rare as that band's misses. The powers were chosen on real series.
    shares = np.where(stretch > 1, (1 - levels) / np.maximum(stretch, 1) ** 3, 1 - levels * stretch**2)
    factor = (band.fields.get("total") or {}).get("slot_factor") or total_factor
    return row | {
        "observed_total": float(values.sum()) * factor,
        "observed_peak": float(values[seen].max()),
        "largest_excess": max(float(np.maximum(lower[-1] - values, values - upper[-1])[seen].max()), 0.0),
        "rarity": float(max(shares.min(), ((1 - levels) * (stretch <= 1)).max())),
    }


def added_up(days: Iterable[Row], by: Grouping) -> list[Row]:
    """Return rows of the `days` table, summed for each week from Monday or each month. `day` is its first.

    Both totals are over the `days` that were observed in full, so that they can be compared.
    """
    groups: dict[tuple[str, date, int], list[Row]] = {}
    for row in days:
        start = row["day"] - timedelta(row["day"].weekday() if by == "week" else row["day"].day - 1)
        groups.setdefault((row["series"], start, row["horizon"]), []).append(row)
    added = []
    for (series, start, horizon), rows in groups.items():
        whole = [row for row in rows if None not in (row["total"], row["observed_total"])]
        sums: Row = {"series": series, "day": start, "horizon": horizon, "days": len(whole)}
        for key in ("total", "observed_total"):
            sums[key] = sum(row[key] for row in whole) if whole else None
        for key in ("peak", "observed_peak", "largest_excess", "rarity"):
            known = [row[key] for row in rows if row[key] is not None]
            sums[key] = (min if key == "rarity" else max)(known, default=None)
        added.append(sums)
    return added


def with_same_columns(rows: Sequence[Mapping[str, Any]]) -> list[Row]:
    """Return these rows, each with None in the columns that only others have."""
    names = _merged_names(dict.fromkeys(tuple(row) for row in rows))
    return [{name: row.get(name) for name in names} for row in rows]


def from_rows(rows: Sequence[Row]) -> Columns:
    """Return these rows as a table. A column that some of them lack is NaN there."""
    layouts = dict.fromkeys(tuple(row) for row in rows)
    columns = {}
    for name in _merged_names(layouts):
        cells = [np.nan if row.get(name) is None else row[name] for row in rows]
        columns[name] = np.array(cells, object if any(isinstance(cell, str) for cell in cells) else None)
    return columns


def table(length: int, /, **columns: Any) -> Columns:
    """Return a table of `length` rows. A list or an array is a column; any other value fills its column.

    >>> table_rows(table(2, series="hall", value=[1.5, np.nan]))
    [{'series': 'hall', 'value': 1.5}, {'series': 'hall', 'value': None}]
    """
    return {name: _column(value, length) for name, value in columns.items()}


def with_local_times(columns: Columns, timezone: str, day: date) -> Columns:
    """Add the columns that end a CSV: `local_time`, and `day` unless the table has it already.

    `local_time` is what a clock in `timezone` shows. It has no offset, so a spreadsheet reads it as a time.
    """
    zone, seconds = ZoneInfo(timezone), columns["time"].astype("datetime64[s]").astype(int).tolist()
    texts = [datetime.fromtimestamp(second, zone).replace(tzinfo=None).isoformat(" ") for second in seconds]
    return columns | table(len(texts), local_time=np.array(texts, object), day=day)


def stacked(parts: Sequence[Columns]) -> Columns:
    """Return one table below another. A column that some lack, such as another level's, is NaN there."""
    return {
        name: np.concatenate(
            [part[name] if name in part else np.full(len(part["series"]), np.nan) for part in parts]
        )
        for name in _merged_names(dict.fromkeys(tuple(part) for part in parts))
    }


def table_rows(columns: Columns) -> list[Row]:
    """Return the rows as CSV and JSON need them: times are ISO 8601 text in UTC, and None is no value."""
    cells = map(_cells, columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def csv_line(values: Iterable[Any]) -> str:
    r"""Return a line of CSV in which text stays text when a spreadsheet opens it.

    None is an empty cell, and a number keeps every digit.

    >>> csv_line(["=1+1", "a;b", -0.1 - 0.2, None])
    '\'=1+1,"a;b",-0.30000000000000004,\n'
    """
    return ",".join(map(_csv_cell, values)) + "\n"


def _merged_names(layouts: Iterable[tuple[str, ...]]) -> list[str]:
    """All the columns of these layouts, each after the one that it follows where it first comes."""
    names: list[str] = []
    for own in layouts:
        for before, name in zip((None, *own), own, strict=False):
            if name not in names:
                names.insert(0 if before is None else names.index(before) + 1, name)
    return names


def _csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return str(value)
    if isinstance(value, str) and _FORMULA.match(value):
        value = f"'{value}"
    text = "" if value is None else str(value)
    return '"' + text.replace('"', '""') + '"' if _CELL_ENDS.search(text) else text


def _column(value: Any, length: int) -> NDArray[Any]:
    if isinstance(value, list | np.ndarray):
        return np.asarray(value)
    # As `object`, since numpy's own strings lose a NUL at their end.
    kind = object if isinstance(value, str) else None
    return np.array([np.nan if value is None else value], kind).repeat(length)


@lru_cache(maxsize=256)
def _percent(share: float) -> str:
    return f"{(Decimal(repr(float(share))) * 100).normalize():f}"


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "M":
        texts = np.datetime_as_string(values, "s", "UTC").astype(object)
        texts[np.isnat(values)] = None
        values = texts
    return [None if value != value else value for value in values.tolist()]


def _ranges(name: str, fields: Fields) -> Row:
    if (summary := fields.get(name)) is None:
        return {name: None}
    row: Row = {name: summary["forecast"]}
    for one in summary["ranges"]:
        lower, upper = edge_columns(one["level"])
        row |= {f"{name}_{lower}": one["lower"], f"{name}_{upper}": one["upper"]}
    return row
