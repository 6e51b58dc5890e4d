"""A series' days, each band beside what happened: for the dashboard, the CSV and the commands alike.

Redis and the archive each hold part of the past, and `SeriesPast` merges them by these rules:

- Redis comes first for bands, since the archive may be behind. A published band replaces a hindcast.
- A closed day's curve is the archive's, or else the model's, or else what the stored readings give.
- An open day's curve is its finished slots, or else the archive's, which has it if Redis has lost it.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cache
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from fpcb_stream.archive.lookup import OptionalArchive
from fpcb_stream.archive.reader import DAYS_AT_ONCE, Archive
from fpcb_stream.archive.rows import ArchiveItem
from fpcb_stream.arrays import with_nulls
from fpcb_stream.days.calendar import Calendar, to_datetime, to_instant
from fpcb_stream.engine.band_messages import total_factor
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.feed import Feed
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import score
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import Store
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.answers import OpenSlot
from fpcb_stream.views.stored import StoredSeries
from fpcb_stream.views.tables import (
    Grouping,
    Row,
    added_up,
    band_column_names,
    band_table,
    csv_line,
    day_row,
    from_rows,
    slot_table,
    table,
    table_rows,
    with_local_times,
)

Source: TypeAlias = Literal["published", "hindcast"]
Values: TypeAlias = list[float | None]
Answer = TypeVar("Answer")


@dataclass
class PastDay:
    """All that is known of one day of one series. Any part may be empty."""

    series: str
    day: date
    timezone: str = "UTC"
    starts: Sequence[int] = ()  # the instant at which each slot of the curve starts
    values: Values = field(default_factory=list)  # the curve as it now stands, with every correction
    scored: Values = field(default_factory=list)  # the curve as the published band was scored against it
    bands: dict[BandKey, Published] = field(default_factory=dict)  # with the intraday updates
    hindcasts: set[BandKey] = field(default_factory=set)  # those of `bands` that were never published
    feed: Feed | None = None  # its readings, if the day is open and the newest reading is in it

    def source(self, key: BandKey) -> Source:
        return "hindcast" if key in self.hindcasts else "published"

    def open_slot(self) -> OpenSlot | None:
        """Return the slot of the newest reading with its value so far, unless that slot has ended."""
        return None if self.feed is None else _open_slot(self.feed, self.day.toordinal())

    def day_bands(self) -> list[tuple[BandKey, Published]]:
        """Return the bands for the whole day, by horizon."""
        bands = [(key, band) for key, band in self.bands.items() if key.update_time is None]
        return sorted(bands, key=lambda pair: pair[0].horizon)

    def observed(self, band: Published) -> Values:
        """Return the curve's value in each of a band's slots. There is none if their lengths differ."""
        starts = band.starts.tolist()
        if starts == self.starts:
            return self.values
        if len(starts) > 1 and len(self.starts) > 1 and band.step != self.starts[1] - self.starts[0]:
            return [None] * len(starts)
        values = dict(zip(self.starts, self.values, strict=True))
        return [values.get(start) for start in starts]

    def score(
        self, key: BandKey, settings: SeriesSettings | None = None, earlier: float = np.nan
    ) -> DayRecord:
        """Score a band against the curve as it now stands. This is not realised coverage.

        Its totals are scored too, if `settings` are given and still cut the day as the band does. For the
        running total, `earlier` is the sum of the slots of its other days.
        """
        band, factor = self.bands[key], np.nan
        if settings is not None and np.array_equal(band.starts, settings.calendar.slots(key.day).starts):
            factor = total_factor(settings)
        values = np.array(self.observed(band), dtype=float)
        return score(key, band, values, Calendar(band.fields["timezone"]), factor, earlier)[0]


class SeriesPast:
    """The days of one series, from the archive and from Redis, either of which may be None.

    A period includes both its ends, and is in the series' local days.
    """

    def __init__(
        self, name: str, archive: Archive | OptionalArchive | None, stored: StoredSeries | None
    ) -> None:
        self.name, self._archive, self._stored = name, archive, stored

    @classmethod
    def find(cls, name: str, archive: Archive | None, store: Store | None, now: int) -> "SeriesPast":
        """Return the past of a series, from the archive alone if Redis lacks it or cannot read its state."""
        if store is not None and store.state.exists(name):
            (header,) = store.state.headers([name])
            if isinstance(header, SeriesHeader):
                return cls(name, archive, StoredSeries(store, name, now, header))
        return cls(name, archive, None)

    @property
    def unit(self) -> str:
        """The series' unit, which only Redis knows."""
        return self._stored.settings.unit if self._stored else ""

    def span(self) -> tuple[date, date] | None:
        """Return the first and the last day that have a curve or a band, or None if no day has."""
        days = [day.toordinal() for day in self._ask(lambda archive: archive.span(self.name)) or ()]
        if stored := self._stored:
            if not days:  # an archive takes in the model's window, which is slow to read
                with stored.unless_damaged():
                    days += stored.curve_days()
            with stored.unless_damaged():
                days += stored.days_with_readings()
            with stored.unless_damaged():
                days += [key.day for key in stored.band_keys]
        return (date.fromordinal(min(days)), date.fromordinal(max(days))) if days else None

    def within_span(self, first: date, last: date) -> tuple[date, date] | None:
        """Return the part of a period that lies within `span`, or None if no part does."""
        span = self.span()
        if span is None or first > span[1] or last < span[0]:
            return None
        return max(first, span[0]), min(last, span[1])

    def band_columns(self, first: date, last: date) -> list[str]:
        """Return `band_column_names` for every level and quantile that the bands of a period have."""
        levels, quantiles = self._ask(lambda archive: archive.shares(self.name, first, last)) or (
            set(),
            set(),
        )
        for band in self._kept_bands(_ordinals(first, last)).values():
            levels.update(band.levels)
            quantiles.update(band.quantiles)
        return band_column_names(levels, quantiles)

    def days(self, first: date, last: date) -> Iterator[PastDay]:
        """Yield every day of a period, oldest first. The days are read in batches, as they are needed."""
        period = _ordinals(first, last)
        for start in range(0, len(period), DAYS_AT_ONCE):
            yield from self._read(period[start : start + DAYS_AT_ONCE])

    def day(self, day: date) -> PastDay:
        return next(self.days(day, day))

    def day_row(self, day: PastDay, band: Published) -> Row:
        """Return a band's row of the `days` table. A day that is still open has nothing observed in it."""
        if (stored := self._stored) is None:
            return day_row(band, day.observed(band))
        observed = day.observed(band) if stored.is_closed(day.day.toordinal()) else []
        return day_row(band, observed, total_factor(stored.settings))

    def _read(self, numbers: range) -> Iterable[PastDay]:
        days = {number: PastDay(self.name, date.fromordinal(number)) for number in numbers}
        first, last = days[numbers[0]].day, days[numbers[-1]].day
        for item in self._ask(lambda archive: archive.day_items(self.name, first, last)) or ():
            _add_archived(days[date.fromisoformat(item.fields["day"]).toordinal()], item)
        for key, band in self._kept_bands(numbers).items():
            days[key.day].bands[key] = band
            days[key.day].hindcasts.discard(key)
        if self._stored is not None:
            _add_stored_curves(days, self._stored)
        return days.values()

    def _kept_bands(self, numbers: range) -> dict[BandKey, Published]:
        if self._stored is not None:
            with self._stored.unless_damaged():
                return self._stored.bands(numbers)
        return {}

    def _ask(self, question: Callable[[Archive], Answer]) -> Answer | None:
        if isinstance(self._archive, OptionalArchive):
            return self._archive.ask(question)
        return None if self._archive is None else question(self._archive)


def hindcast_records(archive: Archive, name: str, settings: SeriesSettings, horizon: int) -> list[DayRecord]:
    """Score each of a series' hindcasts at one horizon against its day's curve."""
    period, records, sums = archive.holdings(name).hindcast_period, [], dict[int, float]()
    for day in SeriesPast(name, archive, None).days(*period) if period else ():
        key = BandKey(day.day.toordinal(), horizon)
        if day.starts:
            sums[key.day] = float(np.array(day.values, float).sum())
            if key in day.hindcasts:
                earlier = sum(sums.get(key.day - back, np.nan) for back in range(1, horizon))
                records.append(day.score(key, settings, earlier))
    return records


def days_rows(pasts: Iterable[SeriesPast], first: date, last: date, by: Grouping) -> list[Row]:
    """Return the `days` table of these series in a period, as CSV and JSON need it."""
    rows = [
        past.day_row(day, band)
        for past in pasts
        if (period := past.within_span(first, last))
        for day in past.days(*period)
        for _, band in day.day_bands()
    ]
    rows = table_rows(from_rows(rows))
    return rows if by == "day" else added_up(rows, by)


def history_text(
    past: SeriesPast,
    period: tuple[date, date] | None,
    text_format: Literal["csv", "json"],
    of_updates: bool = False,
) -> Iterator[str]:
    """Yield the `bands` table of a period, or its `updates` table, in pieces of a day each."""
    columns = past.band_columns(*period) if period else band_column_names(())
    columns += ["observed", "update_time" if of_updates else "source"]
    days = filter(
        None, map(_update_rows if of_updates else _history_rows, past.days(*period) if period else ())
    )
    if text_format == "csv":
        columns += ["local_time", "day"]
        yield csv_line(columns)
        for rows in days:
            yield "".join(csv_line(map(row.get, columns)) for row in rows)
        return
    yield "["
    for number, rows in enumerate(days):
        texts = (json.dumps({column: row.get(column) for column in columns}) for row in rows)
        yield (",\n" if number else "\n") + ",\n".join(texts)
    yield "\n]\n"


def _update_rows(day: PastDay) -> list[Row]:
    """Return the rows of a day's updates by time, then by horizon, then by the time of the update."""
    tables = (
        with_local_times(band_table(band, day.observed(band)), band.fields["timezone"], day.day)
        for key, band in day.bands.items()
        if key.update_time
    )
    rows = [row for columns in tables for row in table_rows(columns)]
    return sorted(rows, key=lambda row: (row["time"], row["horizon"], row["update_time"]))


def _history_rows(day: PastDay) -> list[Row]:
    """Return a day's rows by time, then by horizon. A value that no band's row shows gets its own row."""
    rows: list[Row] = []
    for key, band in day.day_bands():
        columns = band_table(band, day.observed(band)) | table(band.slots, source=day.source(key))
        rows += table_rows(with_local_times(columns, band.fields["timezone"], day.day))
    shown = {row["time"] for row in rows if row["observed"] is not None}
    if len(shown) < sum(value is not None for value in day.values):
        curve = slot_table(day.series, np.array(day.starts), observed=np.array(day.values, float))
        rows += [
            row
            for row in table_rows(with_local_times(curve, day.timezone, day.day))
            if row["time"] not in shown and (row["observed"] is not None or not day.bands)
        ]
    return sorted(rows, key=lambda row: row["time"])


def _add_archived(day: PastDay, item: ArchiveItem) -> None:
    kind, fields = item
    if kind == "curve":
        day.timezone, day.values = fields["timezone"], fields["values"]
        day.starts = [to_instant(datetime.fromisoformat(time)) for time in fields["times"]]
        return
    key = BandKey(day.day.toordinal(), fields["horizon"], fields.get("update_time"))
    if kind == "outcome":
        if key.update_time is None:
            day.scored = day.scored or fields.get("values", [])
        return
    day.bands[key] = Published.of(fields)
    if kind == "hindcast":
        day.hindcasts.add(key)


def _add_stored_curves(days: dict[int, PastDay], stored: StoredSeries) -> None:
    """Give each day the curve that Redis has for it, unless the archive's comes first."""
    settings, numbers = stored.settings, range(min(days), max(days) + 1)
    feed: Feed | None = None

    @cache
    def window() -> dict[date, CurveEvent]:
        with stored.unless_damaged():
            return {curve.day: curve for curve in stored.curves(numbers)}
        return {}

    for number, day in days.items():
        if stored.is_closed(number):
            if day.bands.keys() - day.hindcasts and not day.scored:
                with stored.unless_damaged():
                    day.scored = stored.scored_values(number)
            if day.starts:
                continue
            if curve := window().get(day.day):
                day.timezone, day.values = curve.timezone, curve.values
                day.starts = curve.starts
                continue
        feed = feed or stored.feed(number, numbers[-1])
        ahead = settings.role == "covariate"  # its values are forecasts, which come before their time
        values = feed.values(number) if ahead else feed.finished_values(number)
        if not day.starts or np.isfinite(values).any():
            day.timezone, day.values = settings.timezone, with_nulls(values)
            day.starts = settings.calendar.slots(number).starts.tolist()
        if number == stored.newest_day and not (ahead or stored.is_closed(number)):
            day.feed = feed


def _open_slot(feed: Feed, day: int) -> OpenSlot | None:
    """Aggregate the newest reading's slot as if it ended now. As a whole it may lack what a value needs."""
    aggregation, edges = feed.settings.aggregation, feed.settings.calendar.slots(day).edges
    slot = int(np.searchsorted(edges, feed.newest - aggregation.shift, side="right")) - 1
    if not 0 <= slot < len(edges) - 1 or feed.has_passed(int(edges[slot + 1])):
        return None
    start, end = int(edges[slot]), feed.newest - aggregation.shift + 1
    if aggregation.is_counter:  # its last readings may not be trusted yet, so the rises before them are added
        cuts = [start, *feed.readings.between(start + 1, end).instants.tolist()]
    else:
        cuts = [start, max(end, feed.now) if aggregation.holds else end]
    parts = (
        replace(aggregation, lower_limit=None, upper_limit=None)
        .into_slots(feed.readings, np.array(cuts))
        .values
    )
    if not np.isfinite(parts).any():
        return None
    will_grow = aggregation.is_amount
    value = float(aggregation.clamp(np.nansum(parts, keepdims=True))[0])
    return OpenSlot(start=to_datetime(start), value=value, will_grow=will_grow)


def _ordinals(first: date, last: date) -> range:
    return range(first.toordinal(), last.toordinal() + 1)
