"""What the API says of one series. The report is made of the same, so one page draws both."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Self

from pydantic import BaseModel, Field

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.alerts.tracker import Episode, breach_level, drift_level
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.state import Published
from fpcb_stream.messages import AlertKind, BandMessage, LevelCoverage, UnscoredReason, UpdateMessage
from fpcb_stream.monitor.coverage import by_window, coverage_rows, hour_rows
from fpcb_stream.monitor.health import CatchUp, SeriesAdvice, SeriesState
from fpcb_stream.settings import SeriesSettings


class Firing(BaseModel):
    kind: AlertKind
    since: date
    summary: str

    @classmethod
    def of(cls, episode: Episode) -> Self:
        return cls(kind=episode.kind, since=date.fromordinal(episode.day), summary=episode.summary)


class Setup(BaseModel):
    """The settings that a reader of the series' bands needs."""

    timezone: str
    unit: str
    clock: str
    levels: list[float]
    breach_level: float
    drift_level: float
    horizon_days: int
    warmup_days: int
    keep_band_days: int

    @classmethod
    def of(cls, settings: SeriesSettings) -> Self:
        chosen = {"breach_level": breach_level(settings), "drift_level": drift_level(settings)}
        return cls(**settings.model_dump(include=set(cls.model_fields)) | chosen)


class SeriesSummary(BaseModel):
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


class DayView(BaseModel):
    day: date
    times: list[datetime] = Field(description="The start of each real slot")
    values: list[float | None] = Field(description="Each finished slot's value; a scored day's as scored")
    band: BandMessage | None
    updates: list[UpdateMessage]

    @classmethod
    def of(
        cls, settings: SeriesSettings, day: int, values: Iterable[float | None], issued: Iterable[Published]
    ) -> Self:
        times = [to_datetime(instant) for instant in settings.calendar.slots(day).starts.tolist()]
        messages = list(issued)
        updates = [message for message in messages if isinstance(message, UpdateMessage)]
        return cls(
            day=date.fromordinal(day),
            times=times,
            values=[None if value is None or math.isnan(value) else value for value in values],
            band=next((message for message in messages if isinstance(message, BandMessage)), None),
            updates=sorted(updates, key=lambda update: -len(update.times)),
        )


class DayOutcome(BaseModel):
    day: date
    reason: UnscoredReason | None = Field(description="Null if the day was scored")
    levels: list[LevelCoverage]


class _Track(BaseModel):
    horizon: int
    update_time: str | None
    level: float
    window: str = Field(description="30, 90 or 365 days, or `all`")
    days: int = Field(description="Scored ones")


class WindowCoverage(_Track):
    coverage: float | None
    low: float | None = Field(description="With `high`, an exact 95% interval")
    high: float | None
    covered: int
    unscored: int
    pointwise: float | None
    width: float | None
    score: float | None
    rmse: float | None


class HourMisses(_Track):
    hour: int = Field(description="Local")
    misses: int = Field(description="Days on which the curve was outside in this hour")


class CoverageView(BaseModel):
    days: list[DayOutcome] = Field(description="The day's own bands, without the intraday updates")
    windows: list[WindowCoverage]
    hours: list[HourMisses]

    @classmethod
    def of(cls, records: Sequence[DayRecord], horizon: int) -> Self:
        records = [record for record in records if record.horizon == horizon]
        own = [record for record in records if record.update_time is None]
        return cls(
            days=[_outcome(record) for record in own],
            windows=[WindowCoverage(**row) for row in coverage_rows(by_window(records))],
            hours=[HourMisses(**row) for row in hour_rows(by_window(own, [None]))],
        )


def _outcome(record: DayRecord) -> DayOutcome:
    levels = [LevelCoverage.model_validate(level, from_attributes=True) for level in record.levels]
    return DayOutcome(day=date.fromordinal(record.day), reason=record.reason, levels=levels)
