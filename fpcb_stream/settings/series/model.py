"""The settings that shape a series' model."""

import re
from dataclasses import Field as DataclassField
from dataclasses import fields
from datetime import date
from functools import cache, cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    TypeAdapter,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from fpcb_stream.days.day_types import DateRanges, check_rule
from fpcb_stream.days.special import public_holidays
from fpcb_stream.model import registry
from fpcb_stream.model.config import ModelConfig, ModelOptions
from fpcb_stream.settings.series.readings import LocalTime, ReadingSettings
from fpcb_stream.settings.weather import Location, Place

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class _Table(dict[str, Any]):
    """A table within the settings. It can be hashed, as they can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _forward(days: tuple[date, date]) -> tuple[date, date]:
    if days[0] > days[1]:
        raise ValueError(f"the range {days[0]} to {days[1]} ends before it begins")
    return days


def _printable(name: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise ValueError("a name cannot hold control characters")
    return name


def _day_type(definition: Any) -> Any:
    """A rule, or ranges. Reading it here gives one message, where a union would give one for each form."""
    if isinstance(definition, str) and not re.match(r"\d", definition):
        try:
            check_rule(definition)
        except ValueError as error:
            raise ValueError(f"{definition!r}: {error}") from None
        return definition
    try:
        return _DATE_RANGES.validate_python(
            [definition] if isinstance(definition, str | date) else definition
        )
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"must be a rule, or a list of dates and [first, last] ranges: {reason}") from None


def _weekdays(names: Any) -> Any:
    """Short names in the week's order, from any that are spelt out to three letters or more."""
    if not isinstance(names, list | tuple):
        raise ValueError("must be a list of weekdays, such as ['fri', 'sat']")
    for name in map(str, names):
        if len(name) < 3 or not any(day.startswith(name.lower()) for day in _WEEKDAYS):
            raise ValueError(f"{name!r} is not one of {', '.join(day[:3] for day in _WEEKDAYS)}")
    days = tuple(day[:3] for day in _WEEKDAYS if any(day.startswith(name.lower()) for name in names))
    if len(days) == len(_WEEKDAYS):
        raise ValueError("cannot be the whole week; use [] for a series with no weekend")
    return days


Level = Annotated[StrictFloat, Field(gt=0, lt=1)]
DateRange = Annotated[tuple[date, date], BeforeValidator(_as_range), AfterValidator(_forward)]  # inclusive
_DATE_RANGES = TypeAdapter(tuple[DateRange, ...])
_Label = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
_DayType = Annotated[str | DateRanges, BeforeValidator(_day_type)]
_Scalar = StrictStr | StrictBool | StrictInt | StrictFloat
_HASHABLE = AfterValidator(_Table)

# A number given as text, or true given for 1, is a mistake in a settings file.
_STRICT_TYPES: dict[Any, Any] = {
    bool: StrictBool,
    int: StrictInt,
    int | None: StrictInt | None,
    float | None: StrictFloat | None,
    tuple[float, ...]: tuple[Level, ...],
}


def _as_setting(option: "DataclassField[Any]") -> Any:
    return _STRICT_TYPES.get(option.type, option.type), Field(default=option.default, **option.metadata)


if TYPE_CHECKING:

    class _SharedSettings(ReadingSettings, ModelOptions): ...

else:
    _SharedSettings = create_model(
        "_SharedSettings",
        __base__=ReadingSettings,
        **{option.name: _as_setting(option) for option in fields(ModelOptions)},
    )


class ModelSettings(_SharedSettings):
    """Adds the keys that shape the model: those of `ModelOptions`, and these.

    A change to any of them but `threshold_probability` rebuilds the model from the stored curves.
    """

    holidays: str | None = None
    special_days: tuple[DateRange, ...] = ()
    weekend: Annotated[tuple[str, ...], BeforeValidator(_weekdays)] | None = None
    day_types: Annotated[dict[_Label, _DayType], _HASHABLE] = Field(default=_Table(), max_length=16)
    follows: Literal["clock", "sun"] = "clock"
    covariates: tuple[str, ...] = Field(default=(), max_length=8)
    location: Location | None = None
    update_times: tuple[LocalTime, ...] = Field(default=(), max_length=24)
    update_horizon_days: StrictInt = Field(default=1, ge=1, le=7)
    thresholds: Annotated[dict[_Label, StrictFloat], _HASHABLE] = Field(default=_Table(), max_length=16)
    threshold_probability: StrictFloat = Field(default=0.5, gt=0, le=1)
    forecast_from: str | None = Field(default=None, min_length=1)
    predictor_options: Annotated[dict[_Label, _Scalar], _HASHABLE] = Field(default=_Table(), max_length=32)

    @property
    def weather(self) -> tuple[str, ...]:
        """The names of the weather series that its `location` stands for."""
        return tuple(Place.near(self.location).series.values()) if self.location else ()

    @property
    def all_covariates(self) -> tuple[str, ...]:
        """Those that the user sends, and then the weather."""
        return (*self.covariates, *self.weather)

    @property
    def days_ahead(self) -> int:
        """The longest horizon of any of its bands and updates."""
        return max(self.horizon_days, self.update_horizon_days)

    def model_config_for(self, name: str) -> ModelConfig:
        """What the forecaster of the series with this name is built from."""
        return self._model_config.named(name)

    @cached_property
    def _model_config(self) -> ModelConfig:
        keys: dict[str, Any] = {option.name: getattr(self, option.name) for option in fields(ModelOptions)}
        keys |= {
            "slots": self.calendar.grid_size,
            "slot_minutes": self.slot_minutes,
            "lower_limit": self.lower_limit,
            "upper_limit": self.upper_limit,
            "covariate_count": len(self.all_covariates),
            "thresholds": tuple(self.thresholds.values()),
            "predictor_options": dict(self.predictor_options),
        }
        if self.weekend is not None:
            keys["weekend"] = tuple(index for index, day in enumerate(_WEEKDAYS) if day[:3] in self.weekend)
        elif self.holidays:
            keys["usual_weekend"] = _country_weekend(self.holidays)
        return ModelConfig(**keys)

    @model_validator(mode="before")
    @classmethod
    def _warm_up_within_window(cls, keys: Any) -> Any:
        window = keys.get("window_days") if isinstance(keys, dict) else None
        if isinstance(window, int) and 0 < window < ModelOptions.warmup_days:
            return {"warmup_days": window} | keys
        return keys

    @field_validator("levels", "quantiles")
    @classmethod
    def _ascending(cls, shares: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(shares)))

    @field_validator("predictor", "band")
    @classmethod
    def _registered(cls, name: str, info: Any) -> str:
        if not registry.is_known(info.field_name, name):
            raise ValueError(f"{name!r} is not one of {', '.join(registry.names(info.field_name))}")
        return name

    @field_validator("holidays")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        if region:
            public_holidays(region)
        return region or None

    @model_validator(mode="after")
    def _consistent_model(self) -> Self:
        if self.warmup_days > self.window_days:
            raise ValueError(f"window_days must be at least warmup_days ({self.warmup_days})")
        if self.dimension is not None and self.dimension > self.calendar.grid_size:
            raise ValueError(f"dimension must be at most the {self.calendar.grid_size} slots of a day")
        if self.predictor == "external" and self.forecast_from is None:
            raise ValueError(
                "predictor = 'external' needs forecast_from, the series that holds your forecast"
            )
        if self.preset == "paper" and self.predictor not in registry.PREDICTORS:
            raise ValueError(f"preset = 'paper' takes only the predictors {', '.join(registry.PREDICTORS)}")
        if self.update_horizon_days > 1 and not self.update_times:
            raise ValueError("update_horizon_days needs update_times, at which the bands are renewed")
        for update_time in self.update_times:
            on_edge = not self.calendar.minutes_into_day(update_time) % self.slot_minutes
            inside = 0 < self.calendar.grid_slot(update_time) < self.calendar.grid_size
            if not (on_edge and inside) or update_time.second or self.day_start.second:
                raise ValueError(
                    f"update_times: {update_time:%H:%M} must be the start of a slot after the first"
                    + (", within hours" if self.calendar.hours else "")
                )
        return self


@cache
def _country_weekend(region: str) -> tuple[int, ...]:
    """As it is today. The package changes `weekend` with the year that it was last asked about."""
    calendar: Any = public_holidays(region)
    return tuple(sorted(type(calendar)(subdiv=calendar.subdiv).weekend))
