"""Coverage over time, from a series' durable record."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Literal, NamedTuple, TypeAlias

from fpcb_stream.engine.alerts.binomial import exact_interval
from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.views.tables import quantile_column, with_same_columns

WINDOWS = (30, 90, 365, None)  # in days; None is the whole record

Row: TypeAlias = dict[str, Any]
Period: TypeAlias = Literal["day", "week", "month", "year"]


class CoverageTrack(NamedTuple):
    """A level of the bands at one horizon and update time, whose coverage is counted on its own."""

    update_time: str  # HH:MM, or empty for the day's own band
    horizon: int
    level: float

    def row(self) -> Row:
        return {"horizon": self.horizon, "update_time": self.update_time or None, "level": self.level}


@dataclass
class SummaryTally:
    """Sums over the days of one track for the day's totals, its peak, its thresholds and its quantiles."""

    total_days: int = 0  # on which the total had a range, and was known
    totals_covered: int = 0
    peak_days: int = 0
    peaks_covered: int = 0
    chances: int = 0  # one for each threshold and scored day
    expected: float = 0.0  # the sum of those chances
    passed: int = 0
    running_total_days: int = 0  # past horizon 1, where it is not the day's own total
    running_totals_covered: int = 0
    # By quantile: how many slots lay below it, of how many.
    quantiles: dict[float, tuple[float, int]] = field(default_factory=dict)

    def add(self, record: DayRecord, outcome: LevelRecord) -> None:
        self.total_days += outcome.total_covered is not None
        self.totals_covered += bool(outcome.total_covered)
        self.peak_days += outcome.peak_covered is not None
        self.peaks_covered += bool(outcome.peak_covered)
        for threshold in record.thresholds:
            self.chances += 1
            self.expected += threshold.probability
            self.passed += threshold.exceeded
        if record.horizon > 1 and outcome.running_total_covered is not None:
            self.running_total_days += 1
            self.running_totals_covered += outcome.running_total_covered
        for quantile, below in record.quantiles:
            self._add_quantile(quantile, below * record.observed_slots, record.observed_slots)

    def absorb(self, other: "SummaryTally") -> None:
        for name in (each.name for each in fields(self) if each.name != "quantiles"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for quantile, counts in other.quantiles.items():
            self._add_quantile(quantile, *counts)

    @property
    def shares_below(self) -> dict[float, float]:
        """The share of slots that lay below each quantile, ascending."""
        return {quantile: below / slots for quantile, (below, slots) in sorted(self.quantiles.items())}

    def row(self) -> Row:
        """The running total and the quantiles have columns only if some were scored."""
        row = {
            "total_coverage": self.totals_covered / self.total_days if self.total_days else None,
            "total_days": self.total_days,
            "peak_coverage": self.peaks_covered / self.peak_days if self.peak_days else None,
            "peak_days": self.peak_days,
            "threshold_chances": self.chances,
            "threshold_expected": self.expected if self.chances else None,
            "threshold_passed": self.passed if self.chances else None,
        }
        if days := self.running_total_days:
            row |= {"running_total_coverage": self.running_totals_covered / days, "running_total_days": days}
        return row | {f"below_{quantile_column(key)}": share for key, share in self.shares_below.items()}

    def _add_quantile(self, quantile: float, below: float, slots: int) -> None:
        earlier_below, earlier_slots = self.quantiles.get(quantile, (0, 0))
        self.quantiles[quantile] = earlier_below + below, earlier_slots + slots


@dataclass
class CoverageTally:
    """Sums over the days of one track."""

    days: int = 0  # scored ones
    covered: int = 0
    unscored: int = 0
    pointwise: float = 0.0
    width: float = 0.0
    score: float = 0.0
    squared_error: float = 0.0
    missed_hours: list[int] = field(default_factory=lambda: [0] * 24)  # days with a miss in each local hour
    summaries: SummaryTally = field(default_factory=SummaryTally)

    def add(self, record: DayRecord, outcome: LevelRecord) -> None:
        self.summaries.add(record, outcome)
        self.days += 1
        self.covered += outcome.covered
        self.pointwise += outcome.pointwise
        self.width += outcome.width
        self.score += outcome.score
        self.squared_error += (record.rmse or 0.0) ** 2
        for hour in range(outcome.missed_hours.bit_length()):
            self.missed_hours[hour] += outcome.missed_hours >> hour & 1

    def absorb(self, other: "CoverageTally") -> None:
        """Pool another series' days with these. Series differ in units, so widths and errors are lost."""
        self.summaries.absorb(other.summaries)
        self.days += other.days
        self.covered += other.covered
        self.unscored += other.unscored
        self.pointwise += other.pointwise
        self.width = self.score = self.squared_error = math.nan
        self.missed_hours = [a + b for a, b in zip(self.missed_hours, other.missed_hours, strict=True)]

    def row(self) -> Row:
        low, high = exact_interval(self.covered, self.days) if self.days else (None, None)
        mean_square = self._mean(self.squared_error)
        return {
            "coverage": self._mean(self.covered),
            "low": low,
            "high": high,
            "days": self.days,
            "covered": self.covered,
            "unscored": self.unscored,
            "pointwise": self._mean(self.pointwise),
            "width": self._mean(self.width),
            "score": self._mean(self.score),
            "rmse": None if mean_square is None else math.sqrt(mean_square),
        } | self.summaries.row()

    def _mean(self, total: float) -> float | None:
        return total / self.days if self.days and math.isfinite(total) else None


# Keyed by track and by span: a window such as "30" or "all", or the first day of a period.
Tallies: TypeAlias = dict[tuple[CoverageTrack, str], CoverageTally]


def tally(records: Iterable[DayRecord]) -> dict[CoverageTrack, CoverageTally]:
    """Sum up records by track. An unscored day counts against every level of its horizon and update time."""
    tallies: dict[CoverageTrack, CoverageTally] = defaultdict(CoverageTally)
    unscored: dict[tuple[str, int], int] = defaultdict(int)
    for record in records:
        issue = (record.update_time or "", record.horizon)
        unscored[issue] += record.reason is not None
        for outcome in record.levels:
            tallies[CoverageTrack(*issue, outcome.level)].add(record, outcome)
    for track, sums in tallies.items():
        sums.unscored = unscored[track.update_time, track.horizon]
    return dict(sorted(tallies.items()))


def by_window(
    records: Sequence[DayRecord], windows: Sequence[int | None] = WINDOWS, through: int | None = None
) -> Tallies:
    """Sum up each window of calendar days that ends on `through`, by default the record's newest day."""
    last_day = max((record.day for record in records), default=0) if through is None else through
    return _by_span(records, {str(days or "all"): within(records, days, last_day) for days in windows})


def within(records: Sequence[DayRecord], days: int | None, through: int) -> list[DayRecord]:
    return [record for record in records if 0 <= through - record.day < (days or math.inf)]


def by_period(records: Sequence[DayRecord], period: Period) -> Tallies:
    """Sum up each day, week, month or year, under the date of its first day. Weeks begin on Monday."""
    spans: dict[str, list[DayRecord]] = defaultdict(list)
    for record in records:
        spans[_period_start(record.day, period).isoformat()].append(record)
    return _by_span(records, dict(sorted(spans.items())))


def pool(pooled: Tallies, tallies: Tallies) -> None:
    """Add one series' tallies to those of a fleet."""
    for key, sums in tallies.items():
        pooled.setdefault(key, CoverageTally()).absorb(sums)


def coverage_rows(tallies: Tallies, span_name: str = "window") -> list[Row]:
    return [track.row() | {span_name: span} | sums.row() for (track, span), sums in tallies.items()]


def hour_rows(tallies: Tallies) -> list[Row]:
    """Where in the day the misses fall: the days on which the curve was outside in each local hour."""
    return [
        track.row()
        | {"window": span, "hour": hour, "days": sums.days, "misses": misses, "share": misses / sums.days}
        for (track, span), sums in tallies.items()
        for hour, misses in enumerate(sums.missed_hours)
        if sums.days
    ]


def summary_rows(records: Sequence[DayRecord]) -> list[Row]:
    """A row for each horizon and level, and for each update time if there are any, over the whole record."""
    rows = [track.row() | sums.row() for track, sums in tally(records).items()]
    hidden = {"covered", "pointwise"} | (
        set() if any(row["update_time"] for row in rows) else {"update_time"}
    )
    return with_same_columns([{key: row[key] for key in row if key not in hidden} for row in rows])


def _by_span(records: Sequence[DayRecord], spans: dict[str, list[DayRecord]]) -> Tallies:
    """Every track gets every span, so that a spell with no scored day shows as such."""
    tracks = {(r.update_time or "", r.horizon, outcome.level) for r in records for outcome in r.levels}
    tallied = {span: tally(days) for span, days in spans.items()}
    return {
        (track, span): tallied[span].get(track) or _only_unscored(track, days)
        for track in map(CoverageTrack._make, sorted(tracks))
        for span, days in spans.items()
    }


def _only_unscored(track: CoverageTrack, records: Sequence[DayRecord]) -> CoverageTally:
    issues = [(record.update_time or "", record.horizon) for record in records if record.reason]
    return CoverageTally(unscored=issues.count((track.update_time, track.horizon)))


def _period_start(day: int, period: Period) -> date:
    when = date.fromordinal(day - (day - 1) % 7 if period == "week" else day)
    if period == "year":
        return when.replace(month=1, day=1)
    return when.replace(day=1) if period == "month" else when
