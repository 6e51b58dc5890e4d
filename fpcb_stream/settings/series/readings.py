"""The settings that turn a series' readings into daily curves."""

from datetime import time
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    Field,
    StrictFloat,
    field_validator,
    model_validator,
)

from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE, Calendar
from fpcb_stream.settings.section import Section


def _local_time(value: time) -> time:
    if value.tzinfo is not None or value.microsecond:
        raise ValueError("must be a local time such as '06:00', with no offset")
    return value


LocalTime = Annotated[time, AfterValidator(_local_time)]


class ReadingSettings(Section):
    """How a series' days are cut into slots, and how readings fill them."""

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

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.day_start, self.slot_minutes)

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
        )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; use a name such as 'Europe/Paris'") from None
        return name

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
        return self
