"""The settings of one series."""

from datetime import date, time
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE, Calendar
from fpcb_stream.days.special import public_holidays
from fpcb_stream.model.registry import BANDS, PREDICTORS
from fpcb_stream.settings.section import Section


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _local_time(value: time) -> time:
    if value.tzinfo is not None or value.microsecond:
        raise ValueError("must be a local time such as '06:00', with no offset")
    return value


_WARMUP_DAYS = 14
DAYS_AHEAD = {"target": 1, "covariate": 14}  # how far past the wall clock a reading may lie, by role

LocalTime = Annotated[time, AfterValidator(_local_time)]
Level = Annotated[StrictFloat, Field(gt=0, lt=1)]
DateRange = Annotated[tuple[date, date], BeforeValidator(_as_range)]  # both ends included


class SeriesSettings(Section):
    """docs/settings.md describes each key."""

    timezone: str = "UTC"
    day_start: LocalTime = time(0)
    slot_minutes: Literal[5, 10, 15, 20, 30, 60] = 30
    reading_minutes: StrictFloat | None = Field(default=None, ge=1 / 60)
    stamp: Literal["start", "end"] = "start"
    aggregate: Literal["mean", "sum", "last", "counter"] = "mean"
    lower_limit: StrictFloat | None = None
    upper_limit: StrictFloat | None = None
    unit: str = Field(default="", max_length=40)
    clock: Literal["wall", "data"] = "wall"
    grace_minutes: StrictFloat = Field(default=30, ge=0, le=7 * 1440)

    levels: tuple[Level, ...] = Field(default=(0.8, 0.9, 0.95), min_length=1, max_length=10)
    horizon_days: StrictInt = Field(default=1, ge=1, le=7)
    window_days: StrictInt = Field(default=365, ge=3, le=3660)
    warmup_days: StrictInt = Field(default=_WARMUP_DAYS, ge=3)
    bootstrap: StrictInt = Field(default=1000, ge=10, le=100_000)
    seed: StrictInt = Field(default=0, ge=0)
    sigma: StrictFloat | None = Field(default=None, gt=0)
    dimension: StrictInt | None = Field(default=None, ge=1)
    ridge: StrictFloat | None = Field(default=None, ge=0)
    calibrate: StrictBool = True
    predictor: str = "arh-rkhs"
    band: str = "mes"
    preset: Literal["default", "paper"] = "default"
    transform: Literal["none", "sqrt", "log1p", "auto"] = "none"

    holidays: str | None = None
    special_days: tuple[DateRange, ...] = ()
    exclude: tuple[DateRange, ...] = ()
    covariates: tuple[str, ...] = Field(default=(), max_length=8)
    role: Literal["target", "covariate"] = "target"

    update_times: tuple[LocalTime, ...] = Field(default=(), max_length=24)
    breach_level: Level | None = None
    drift_level: Level | None = None
    keep_band_days: StrictInt = Field(default=7, ge=1, le=3660)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.day_start, self.slot_minutes)

    @cached_property
    def reading_step(self) -> int:
        """Milliseconds between readings."""
        return round((self.reading_minutes or self.slot_minutes) * MINUTE)

    @cached_property
    def aggregation(self) -> Aggregation:
        return Aggregation(self.aggregate, self.stamp, self.reading_step, self.lower_limit, self.upper_limit)

    @cached_property
    def as_json(self) -> str:
        """The keys that are not at their default; equal for equal settings."""
        return self.model_dump_json(exclude_defaults=True)

    @model_validator(mode="before")
    @classmethod
    def _warm_up_within_window(cls, keys: Any) -> Any:
        window = keys.get("window_days") if isinstance(keys, dict) else None
        if isinstance(window, int) and 0 < window < _WARMUP_DAYS:
            return {"warmup_days": window} | keys
        return keys

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; use a name such as 'Europe/Paris'") from None
        return name

    @field_validator("levels")
    @classmethod
    def _ascending_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @field_validator("predictor", "band")
    @classmethod
    def _registered(cls, name: str, info: Any) -> str:
        known = PREDICTORS if info.field_name == "predictor" else BANDS
        if name not in known:
            raise ValueError(f"{name!r} is not one of {', '.join(known)}")
        return name

    @field_validator("holidays")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        if region:
            public_holidays(region)
        return region or None

    @field_validator("special_days", "exclude")
    @classmethod
    def _forward_ranges(cls, ranges: tuple[tuple[date, date], ...]) -> tuple[tuple[date, date], ...]:
        for first, last in ranges:
            if first > last:
                raise ValueError(f"the range {first} to {last} ends before it begins")
        return ranges

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.slot_minutes * MINUTE % self.reading_step:
            raise ValueError(f"reading_minutes must divide slot_minutes ({self.slot_minutes})")
        if (
            self.lower_limit is not None
            and self.upper_limit is not None
            and self.lower_limit >= self.upper_limit
        ):
            raise ValueError("lower_limit must be below upper_limit")
        if self.warmup_days > self.window_days:
            raise ValueError(f"window_days must be at least warmup_days ({self.warmup_days})")
        if self.dimension is not None and self.dimension > self.calendar.grid_size:
            raise ValueError(f"dimension must be at most the {self.calendar.grid_size} slots of a day")
        for key in ("breach_level", "drift_level"):
            if getattr(self, key) not in (None, *self.levels):
                raise ValueError(f"{key} must be one of levels {list(self.levels)}")
        for update_time in self.update_times:
            minutes = (
                (update_time.hour - self.day_start.hour) * 60 + update_time.minute - self.day_start.minute
            )
            if minutes == 0 or minutes % self.slot_minutes or update_time.second or self.day_start.second:
                raise ValueError(
                    f"update_times: {update_time:%H:%M} must be the start of a slot after the first"
                )
        return self
