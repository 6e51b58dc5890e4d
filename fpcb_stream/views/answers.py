"""The API's answers on one series. A backtest's report holds the same, so one page draws both."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Literal, Self

from msgspec.structs import asdict
from pydantic import BaseModel, Field

from fpcb_stream.engine.alerts.breaches import breach_level
from fpcb_stream.engine.alerts.state import Episode
from fpcb_stream.engine.alerts.tracker import drift_level
from fpcb_stream.engine.band_messages import total_factor, total_unit
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.message_codes import AlertKind, UnscoredReason
from fpcb_stream.messages import BandMessage, LevelCoverage, QuantileCoverage, UpdateMessage
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.views.coverage import CoverageTally, by_window, coverage_rows, hour_rows
from fpcb_stream.views.health import CatchUp, SeriesAdvice, SeriesState


class Problem(BaseModel):
    """Why a request has no answer."""

    reason: str = Field(description="A stable code")
    detail: str = Field(description="One line for a person")


class Firing(BaseModel):
    """An alert that is firing."""

    kind: AlertKind
    since: date
    summary: str = Field(description="A breach's is as it was when the alert fired")
    level: float | None = None
    now: str = Field(default="", description="For a breach: where the curve stands now, and for how long")
    details: dict[str, Any] = Field(default={}, description="Those that have been kept current")

    @classmethod
    def of(cls, episode: Episode) -> Self:
        since = date.fromordinal(episode.day)
        return cls(**asdict(episode), since=since)


class Setup(BaseModel):
    """The settings that a reader of the series' bands needs."""

    timezone: str
    unit: str
    clock: str
    levels: list[float]
    breach_level: float
    drift_level: float
    horizon_days: int = Field(description="The longest horizon of any band or update")
    warmup_days: int
    keep_band_days: int
    window_days: int = 0
    slots: int = Field(default=48, description="In a day on which the clocks do not change")
    new_normal: list[date] = []
    hours: list[str] | None = Field(default=None, description="From and to, for a part-day series")
    total_factor: float = Field(default=1, description="The sum of a day's slots times this is its total")
    total_unit: str | None = Field(default="", description="Null where a total means nothing")

    @classmethod
    def of(cls, settings: SeriesSettings) -> Self:
        derived = {
            "breach_level": breach_level(settings),
            "drift_level": drift_level(settings),
            "hours": settings.hours and [f"{moment:%H:%M}" for moment in settings.hours],
            "horizon_days": settings.days_ahead,
            "slots": settings.calendar.grid_size,
            "total_factor": total_factor(settings),
            "total_unit": total_unit(settings),
        }
        return cls(**settings.model_dump(include=set(cls.model_fields)) | derived)


class ArchiveView(BaseModel):
    """Whether this server can read the archive, and how much that has of one series."""

    status: Literal["current", "behind", "unavailable", "elsewhere", "none"] = Field(
        description="`elsewhere`: an archiver writes to another database than this server's settings name"
    )
    fault: str = Field(default="", description="Why it cannot be read or written")
    curves: int = 0
    hindcasts: int = 0


class SeriesSummary(BaseModel):
    """A series' state and settings, and the days that can be shown of it."""

    series: str
    state: SeriesState
    note: str = ""
    settings: Setup
    today: date = Field(description="On the series' own clock")
    first_day: date = Field(description="The first day that has a band or readings to show")
    last_day: date
    closed_through: date | None = None
    last_reading: datetime | None = None
    usable_days: int = 0
    alerts: list[Firing] = []
    catch_up: CatchUp | None = None
    advice: list[SeriesAdvice] = []
    silent: bool = Field(default=False, description="A whole day has passed with no reading")
    cannot_warm_up: bool = Field(default=False, description="Its days have too few readings to count")
    note_is_warning: bool = Field(default=False, description="The note tells of more than its progress")
    missing_roles: list[str] = Field(default=[], description="Those of the service's processes that are down")
    last_reading_day: date | None = None
    archive: ArchiveView | None = None


class OpenSlot(BaseModel):
    """The slot that the newest reading fell in, while it has not ended. No band is judged by it yet."""

    start: datetime
    value: float
    will_grow: bool = Field(description="It is a sum or a counter's rise so far, so being low means nothing")


class DayView(BaseModel):
    """One day's readings beside its band."""

    day: date
    times: list[datetime] = Field(description="The start of each real slot")
    values: list[float | None] = Field(description="Each finished slot's value; a scored day's as scored")
    band: BandMessage | None
    updates: list[UpdateMessage]
    source: Literal["published", "hindcast"] | None = Field(
        default=None, description="The band's. A hindcast was made for a day of history, and never published"
    )
    no_band: Problem | None = Field(default=None, description="Why `band` is null, as the band route says")
    corrected: list[float | None] | None = Field(
        default=None, description="The slots as they now stand, if readings changed them after the scoring"
    )
    open_slot: OpenSlot | None = None


class DayOutcome(BaseModel):
    """How one day's band fared."""

    day: date
    reason: UnscoredReason | None = Field(description="Null if the day was scored")
    levels: list[LevelCoverage]
    total_covered: list[bool | None] = Field(default=[], description="For each of `levels`; null if unknown")
    peak_covered: list[bool | None] = []
    running_total_covered: list[bool | None] = []


class _Track(BaseModel):
    """One level, horizon and update time, over one window."""

    horizon: int
    update_time: str | None
    level: float
    window: str = Field(description="30, 90 or 365 days, or `all`")
    days: int = Field(description="Scored ones")


class WindowCoverage(_Track):
    """How often a band held over a window, and how wide it was."""

    coverage: float | None
    low: float | None = Field(description="With `high`, an exact 95% interval")
    high: float | None
    covered: int
    unscored: int
    pointwise: float | None
    width: float | None
    score: float | None
    rmse: float | None
    total_coverage: float | None = Field(default=None, description="The share of totals inside their range")
    total_days: int = 0
    peak_coverage: float | None = None
    peak_days: int = 0
    threshold_chances: int = Field(default=0, description="Scored ones: one for each threshold and day")
    threshold_expected: float | None = Field(default=None, description="The sum of those chances")
    threshold_passed: int | None = Field(default=None, description="How many of them came true")
    running_total_coverage: float | None = Field(default=None, description="Null at horizon 1: see the total")
    running_total_days: int = 0
    quantiles: list[QuantileCoverage] = Field(default=[], description="The same at every level")


class HourMisses(_Track):
    """How often a band missed in one hour of the day."""

    hour: int = Field(description="Local")
    misses: int = Field(description="Days on which the curve was outside in this hour")


class CoverageView(BaseModel):
    """A series' outcomes at one horizon: by day, by window and by hour."""

    days: list[DayOutcome] = Field(description="The day's own bands, without the intraday updates")
    windows: list[WindowCoverage]
    hours: list[HourMisses]

    @classmethod
    def of(cls, records: Sequence[DayRecord], horizon: int) -> Self:
        records = [record for record in records if record.horizon == horizon]
        own = [record for record in records if record.update_time is None]
        tallies = by_window(records)
        return cls(
            days=[_outcome(record) for record in own],
            windows=[
                WindowCoverage(**row, quantiles=_quantiles(sums))
                for row, sums in zip(coverage_rows(tallies), tallies.values(), strict=True)
            ],
            hours=[HourMisses(**row) for row in hour_rows(by_window(own, [None]))],
        )


def _quantiles(sums: CoverageTally) -> list[QuantileCoverage]:
    return [QuantileCoverage(quantile=key, below=share) for key, share in sums.summaries.shares_below.items()]


def _outcome(record: DayRecord) -> DayOutcome:
    levels = [LevelCoverage.model_validate(level, from_attributes=True) for level in record.levels]
    return DayOutcome(
        day=date.fromordinal(record.day),
        reason=record.reason,
        levels=levels,
        total_covered=[level.total_covered for level in record.levels],
        peak_covered=[level.peak_covered for level in record.levels],
        running_total_covered=[level.running_total_covered for level in record.levels],
    )
