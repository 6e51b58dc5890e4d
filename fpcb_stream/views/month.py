"""A fleet's month: what each series used, the limits that it passed, its changes, and its coverage."""

import calendar
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

from fpcb_stream.archive.reader import Archive
from fpcb_stream.engine.alerts.binomial import chance_of_misses
from fpcb_stream.engine.alerts.tracker import drift_level
from fpcb_stream.engine.band_messages import total_factor, total_unit
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.message_codes import UnscoredReason
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.changes import FleetChanges, read_changes
from fpcb_stream.views.coverage import CoverageTally, CoverageTrack, tally
from fpcb_stream.views.past import PastDay, SeriesPast
from fpcb_stream.views.stored import StoredSeries, settings_of

# The record has no line for a day on which no band was due, so the last three are worked out.
Reason: TypeAlias = UnscoredReason | Literal["not_started", "stale", "not_closed"]


class DayResult(NamedTuple):
    """How one series' day-ahead band did on one day, at the level that the series is judged at."""

    series: str
    day: date
    level: float
    covered: bool
    excess: float  # the farthest that the curve strayed outside
    width: float


@dataclass
class Results:
    """The scored days of one series, or the scored series of one day."""

    results: list[DayResult] = field(default_factory=list)

    @property
    def misses(self) -> list[DayResult]:
        """The misses, farthest outside first. That is in widths of the band, as series differ in units."""
        missed = (result for result in self.results if not result.covered)
        return sorted(missed, key=lambda result: result.width / (result.excess or 1))

    @property
    def missed_share(self) -> float:
        return len(self.misses) / len(self.results)

    @property
    def promised(self) -> float:
        """The share that should have held: the mean of the levels."""
        return sum(result.level for result in self.results) / len(self.results)

    @property
    def chance(self) -> float:
        """The chance of so many misses or more, if they were independent and each band kept its level."""
        return chance_of_misses(len(self.misses), len(self.results), self.promised)


@dataclass
class Usage:
    """What one series used in a month, beside its day-ahead bands, whether published or hindcasts."""

    settings: SeriesSettings
    slots: int = 0  # that were observed
    total: float = 0  # of those slots
    observed: float = 0  # the total of the days that had a forecast and every slot
    expected: float = 0  # and of their forecasts
    peak: tuple[float, date, float | None] | None = None  # the greatest slot, its day, and the forecast peak
    passed: dict[tuple[str, float], list[date]] = field(default_factory=dict)  # by threshold and its value
    hindcasts: list[bool] = field(default_factory=list)  # whether each held, at the drift level

    @property
    def unit(self) -> str | None:
        """The total's. It is None where that means nothing."""
        return total_unit(self.settings)

    @property
    def mean(self) -> float:
        return self.total / total_factor(self.settings) / self.slots

    @property
    def days(self) -> int:
        """About how many days' worth of slots were observed."""
        return round(self.slots / self.settings.calendar.grid_size)

    def add(self, day: PastDay) -> None:
        """Add a day that has closed."""
        if not (values := [value for value in day.values if value is not None]):
            return
        total, peak = total_factor(self.settings) * sum(values), max(values)
        self.slots, self.total = self.slots + len(values), self.total + total
        key, limits, expected_peak = BandKey(day.day.toordinal(), 1), self.settings.thresholds, None
        if band := day.bands.get(key):
            limits = {risk["name"]: risk["value"] for risk in band.thresholds} or limits
            expected_peak = (band.fields.get("peak") or {}).get("forecast")
            if (expected := band.fields.get("total")) and len(values) == band.slots:
                self.observed, self.expected = self.observed + total, self.expected + expected["forecast"]
            if key in day.hindcasts and (levels := day.score(key).levels):
                self.hindcasts.append(_at_drift_level(levels, self.settings).covered)
        if self.peak is None or peak > self.peak[0]:
            self.peak = peak, day.day, expected_peak
        for limit in limits.items():
            if peak > limit[1]:
                self.passed.setdefault(limit, []).append(day.day)


class Month:
    """Sums up a month as series are added. Days are each series' own local days."""

    def __init__(self, month: date) -> None:
        self.days = [
            month.replace(day=day + 1) for day in range(calendar.monthrange(month.year, month.month)[1])
        ]
        self.tracks: dict[CoverageTrack, CoverageTally] = defaultdict(CoverageTally)
        self.by_series: dict[str, Results] = defaultdict(Results)
        self.by_day: dict[date, Results] = defaultdict(Results)
        self.unscored: dict[Reason, dict[str, list[date]]] = defaultdict(lambda: defaultdict(list))
        self.units: dict[str, str] = {}  # of every series that was added
        self.usage: dict[str, Usage] = {}  # of those that have any
        self.changes = FleetChanges([], [], [])
        self.unreadable: dict[str, str] = {}  # why, by series

    def add(
        self,
        name: str,
        settings: SeriesSettings,
        progress: SeriesProgress,
        records: Sequence[DayRecord],
        now: int,
    ) -> None:
        """Add a series with its whole record. Days that are not over at the instant `now` are left out."""
        self.units[name] = settings.unit
        first, last = self.days[0].toordinal(), self.days[-1].toordinal()
        within = [record for record in records if first <= record.day <= last]
        for track, sums in tally(within).items():
            self.tracks[track].absorb(sums)
        lines = {line.day: line for line in within if line.horizon == 1 and line.update_time is None}
        started = min((record.day for record in records), default=progress.first_published.get(1))
        today = settings.calendar.day_of(now)
        for day in self.days:
            number = day.toordinal()
            if (line := lines.get(number)) is None:
                if number < today and len(settings.calendar.slots(number)):
                    self.unscored[_why_no_line(number, started, progress)][name].append(day)
            elif line.reason is not None:
                self.unscored[line.reason][name].append(day)
            else:
                at = _at_drift_level(line.levels, settings)
                result = DayResult(name, day, at.level, at.covered, at.max_excess, at.width)
                self.by_series[name].results.append(result)
                self.by_day[day].results.append(result)

    def add_usage(self, stored: StoredSeries, archive: Archive | None) -> None:
        """Add what a series used on the days that have closed."""
        usage = Usage(stored.settings)
        for day in SeriesPast(stored.name, archive, stored).days(self.days[0], self.days[-1]):
            if stored.is_closed(day.day.toordinal()):
                usage.add(day)
        if usage.slots:
            self.usage[stored.name] = usage

    def totals(self) -> dict[str, list[Usage]]:
        """Return the usage that can be added up, by unit. A series that sums others is not counted twice."""
        by_unit = defaultdict(list)
        for usage in self.usage.values():
            if usage.unit and (not usage.settings.sum_of or len(self.usage) == 1):
                by_unit[usage.unit].append(usage)
        return by_unit

    def usage_largest_first(self) -> list[tuple[str, Usage]]:
        """Return each series' usage, by unit and then by size."""
        return sorted(self.usage.items(), key=lambda pair: (pair[1].unit or "~", -pair[1].total))

    def count_unscored(self, reason: Reason | None = None) -> int:
        """Count the unscored days of all series, for one reason or for every reason."""
        reasons = [reason] if reason else list(self.unscored)
        return sum(len(days) for each in reasons for days in self.unscored[each].values())

    def unscored_longest_first(self, reason: Reason) -> list[tuple[str, list[date]]]:
        """Return each series that has days unscored for this reason, with those days."""
        return sorted(self.unscored.get(reason, {}).items(), key=lambda pair: (-len(pair[1]), pair[0]))

    def series_worst_first(self) -> list[str]:
        """Return the series that have a scored day, starting with the one whose misses are least likely."""
        return sorted(self.by_series, key=lambda name: (self.by_series[name].chance, name))

    def series_that_missed(self) -> set[str]:
        return {name for name, results in self.by_series.items() if results.misses}

    def days_worst_first(self) -> list[date]:
        """Return the days on which a band missed, least likely first, and then by their farthest miss."""

        def rank(day: date) -> tuple[float, float]:
            farthest = self.by_day[day].misses[0]
            return self.by_day[day].chance, farthest.width / (farthest.excess or 1)

        return sorted((day for day, results in self.by_day.items() if results.misses), key=rank)


def read_month(store: Store, archive: Archive | None, names: Iterable[str], month: date, now: int) -> Month:
    """Sum up a month for these series. One that is damaged is listed as such, and hides no other."""
    coverage = Month(month)
    for name in names:
        (header,) = store.state.headers([name])
        if not isinstance(header, SeriesHeader):
            coverage.unreadable[name] = str(header)
        elif (settings := settings_of(store, header)).role != "covariate":
            try:
                records = store.state.records(name)
            except RedisError as error:
                if is_outage(error):
                    raise
                coverage.unreadable[name] = store.explain(error)
            else:
                coverage.add(name, settings, header.progress, records, now)
                coverage.add_usage(StoredSeries(store, name, now, header), archive)
    coverage.changes = read_changes(store, list(coverage.units), coverage.days[0], coverage.days[-1])
    return coverage


def _at_drift_level(levels: Sequence[LevelRecord], settings: SeriesSettings) -> LevelRecord:
    """The nearest, as the series may have had other levels then."""
    return min(levels, key=lambda level: abs(level.level - drift_level(settings)))


def _why_no_line(day: int, started: int | None, progress: SeriesProgress) -> Reason:
    if started is None or day < started:
        return "not_started"
    return "stale" if progress.stale or day <= (progress.closed_day or 0) else "not_closed"
