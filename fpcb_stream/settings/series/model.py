"""The settings that shape a series' model."""

from dataclasses import fields
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from fpcb_stream.days.special import public_holidays
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.registry import BANDS, PREDICTORS
from fpcb_stream.settings.series.readings import LocalTime, ReadingSettings


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


_WARMUP_DAYS = 14

Level = Annotated[StrictFloat, Field(gt=0, lt=1)]
DateRange = Annotated[tuple[date, date], BeforeValidator(_as_range)]  # both ends included


class ModelSettings(ReadingSettings):
    """Adds the keys that shape the model. A change to any of them rebuilds it from the stored curves."""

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
    covariates: tuple[str, ...] = Field(default=(), max_length=8)
    update_times: tuple[LocalTime, ...] = Field(default=(), max_length=24)

    def model_config_for(self, name: str) -> ModelConfig:
        """What the forecaster of the series with this name is built from."""
        shared = {field.name for field in fields(ModelConfig)} & type(self).model_fields.keys()
        sizes = {"slots": self.calendar.grid_size, "covariate_count": len(self.covariates)}
        keys: dict[str, Any] = sizes | {key: getattr(self, key) for key in shared}
        return ModelConfig(name=name, **keys)

    @model_validator(mode="before")
    @classmethod
    def _warm_up_within_window(cls, keys: Any) -> Any:
        window = keys.get("window_days") if isinstance(keys, dict) else None
        if isinstance(window, int) and 0 < window < _WARMUP_DAYS:
            return {"warmup_days": window} | keys
        return keys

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

    @field_validator("special_days", "exclude", check_fields=False)
    @classmethod
    def _forward_ranges(cls, ranges: tuple[tuple[date, date], ...]) -> tuple[tuple[date, date], ...]:
        for first, last in ranges:
            if first > last:
                raise ValueError(f"the range {first} to {last} ends before it begins")
        return ranges

    @model_validator(mode="after")
    def _consistent_model(self) -> Self:
        if self.warmup_days > self.window_days:
            raise ValueError(f"window_days must be at least warmup_days ({self.warmup_days})")
        if self.dimension is not None and self.dimension > self.calendar.grid_size:
            raise ValueError(f"dimension must be at most the {self.calendar.grid_size} slots of a day")
        for update_time in self.update_times:
            minutes = (
                (update_time.hour - self.day_start.hour) * 60 + update_time.minute - self.day_start.minute
            )
            if minutes == 0 or minutes % self.slot_minutes or update_time.second or self.day_start.second:
                raise ValueError(
                    f"update_times: {update_time:%H:%M} must be the start of a slot after the first"
                )
        return self
