"""The settings that turn a series' readings into daily curves."""

from contextlib import suppress
from datetime import time
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    field_validator,
    model_validator,
)

from fpcb_stream.days.aggregation import Aggregation, Kind
from fpcb_stream.days.calendar import MINUTE, Calendar, SlotMinutes
from fpcb_stream.days.zones import zone_setting
from fpcb_stream.errors import InputError
from fpcb_stream.settings.section import Section


def _local_time(value: time) -> time:
    if value.tzinfo is not None or value.microsecond:
        raise ValueError("must be a local time such as '06:00', with no offset")
    return value


def _pair_of_times(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('must be two local times, such as ["07:00", "19:00"]')
    return value[0], "00:00" if value[1] in ("24:00", "24:00:00") else value[1]


def _pair_of_numbers(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be the lowest and the highest valid reading, such as [0, 5000]")
    return value


LocalTime = Annotated[time, AfterValidator(_local_time)]
Hours = Annotated[tuple[LocalTime, LocalTime], BeforeValidator(_pair_of_times)]
ValidRange = Annotated[tuple[StrictFloat, StrictFloat], BeforeValidator(_pair_of_numbers)]


class ReadingSettings(Section):
    """How a series' days are cut into slots, and how readings fill them."""

    # Only the last class of this chain is ever validated, and building the others would slow every start.
    model_config = ConfigDict(defer_build=True)

    timezone: str = "UTC"
    day_start: LocalTime = time(0)
    slot_minutes: SlotMinutes = 30
    hours: Hours | None = None
    reading_minutes: StrictFloat | None = Field(default=None, ge=1 / 60)
    stamp: Literal["start", "end"] = "start"
    aggregate: Kind = "mean"
    max_gap_minutes: StrictFloat | None = Field(default=None, ge=1 / 60, le=366 * 1440)
    changes_only: StrictBool = False
    jitter_seconds: StrictFloat = Field(default=0, ge=0)
    valid_range: ValidRange | None = None
    lower_limit: StrictFloat | None = None
    upper_limit: StrictFloat | None = None
    unit: str = Field(default="", max_length=40)
    clock: Literal["wall", "data"] = "wall"
    grace_minutes: StrictFloat = Field(default=30, ge=0, le=7 * 1440)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.day_start, self.slot_minutes, self.hours)

    @cached_property
    def reading_step(self) -> int:
        """Milliseconds between readings."""
        return round((self.reading_minutes or self.slot_minutes) * MINUTE)

    @cached_property
    def aggregation(self) -> Aggregation:
        return Aggregation(
            self.aggregate,
            self.stamp,
            self.reading_step,
            self.lower_limit,
            self.upper_limit,
            slot=self.slot_minutes * MINUTE,
            max_gap=None if self.max_gap_minutes is None else round(self.max_gap_minutes * MINUTE),
            valid_range=self.valid_range,
            jitter=min(round(self.jitter_seconds * 1000), self.reading_step // 2),
            changes_only=self.changes_only and self.aggregate in ("counter", "net_counter"),
        )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        with suppress(InputError):
            if zone := zone_setting(name):  # an offset becomes the name of a zone that keeps it all year
                return zone
        raise ValueError(f"{name!r} is not a time zone; use a name such as 'Europe/Paris'")

    @model_validator(mode="after")
    def _consistent_readings(self) -> Self:
        if self.slot_minutes * MINUTE % self.reading_step:
            raise ValueError(f"reading_minutes must divide slot_minutes ({self.slot_minutes})")
        if (
            self.lower_limit is not None
            and self.upper_limit is not None
            and self.lower_limit >= self.upper_limit
        ):
            raise ValueError("lower_limit must be below upper_limit")
        if self.valid_range is not None and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range must be [low, high], with low below high")
        return self

    @model_validator(mode="after")
    def _hours_within_day(self) -> Self:
        if self.hours is None:
            return self
        whole_day = Calendar(self.timezone, self.day_start, self.slot_minutes)
        for moment in self.hours:
            off_edge = whole_day.minutes_into_day(moment) % self.slot_minutes
            if off_edge or moment.second != self.day_start.second:
                raise ValueError(f"hours: {moment} is not the edge of a {self.slot_minutes}-minute slot")
        opens, closes = self.hours
        first, stop = whole_day.minutes_into_day(opens), whole_day.minutes_into_day(closes) or 1440
        if first == stop:
            raise ValueError("hours must begin and end at different times")
        if first > stop:
            raise ValueError(
                f"hours must lie within one day, and the series' days begin at {self.day_start:%H:%M}; "
                f'for {opens:%H:%M} to {closes:%H:%M}, set day_start = "{opens:%H:%M}"'
            )
        return self
