"""The settings of one series. Each module here adds one group of keys to the last."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AwareDatetime,
    ConfigDict,
    Field,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fpcb_stream.days.aggregation import Aggregation, Kind
from fpcb_stream.days.calendar import to_instant
from fpcb_stream.settings.series.alerts import SeriesAlertSettings
from fpcb_stream.settings.series.exclusion import Exclusion, is_whole_days, to_span

DAYS_AHEAD = {"target": 1, "covariate": 14}  # how far past the wall clock a reading may lie, by role


class SeriesSettings(SeriesAlertSettings):
    """Every key of one series; docs/settings.md describes each."""

    model_config = ConfigDict(defer_build=False)

    exclude: tuple[Exclusion, ...] = ()
    sum_of: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    sum_from: AwareDatetime | None = None
    retired_at: AwareDatetime | None = None
    role: Literal["target", "covariate"] = "target"
    keep_band_days: StrictInt = Field(default=7, ge=1, le=3660)

    @cached_property
    def aggregation(self) -> Aggregation:
        """A total has one reading for each slot, however its members' slots are made."""
        own = super().aggregation
        if not self.sum_of:
            return own
        amounts = own.is_amount
        stamp = own.stamp if own.has_step else "end"
        kind: Kind = "sum" if amounts else "mean"
        return replace(own, kind=kind, stamp=stamp, step=own.slot, max_gap=None, jitter=0, changes_only=False)

    @property
    def summed_from(self) -> int:
        """The instant before which a total's slots keep their values, whatever its members have."""
        return -(2**62) if self.sum_from is None else to_instant(self.sum_from)

    def is_retired(self, newest: int | None) -> bool:
        """Whether the series was retired, and its newest reading is from before then."""
        return self.retired_at is not None and (newest or 0) <= to_instant(self.retired_at)

    @cached_property
    def excluded_days(self) -> list[tuple[date, date]]:
        """The first and last day of each excluded run of whole days."""
        return [exclusion for exclusion in self.exclude if is_whole_days(exclusion)]

    @cached_property
    def excluded_spans(self) -> list[tuple[int, int]]:
        """The other exclusions, each from one instant up to another."""
        zone = self.calendar.zone
        return [to_span(exclusion, zone) for exclusion in self.exclude if not is_whole_days(exclusion)]

    @property
    def sources(self) -> tuple[str, ...]:
        """The other series whose readings help to forecast this one."""
        return (*self.all_covariates, *([self.forecast_from] if self.forecast_from else []))

    @field_validator("exclude")
    @classmethod
    def _forward_exclusions(
        cls, exclude: tuple[Exclusion, ...], info: ValidationInfo
    ) -> tuple[Exclusion, ...]:
        for first, last in exclude:
            start, end = to_span((first, last), ZoneInfo(info.data.get("timezone", "UTC")))
            if start >= end:
                raise ValueError(f"the range {first} to {last} ends before it begins")
        return exclude

    @model_validator(mode="after")
    def _total_is_forecast(self) -> Self:
        if self.sum_of and self.role == "covariate":
            raise ValueError("sum_of needs role = 'target'")
        return self
