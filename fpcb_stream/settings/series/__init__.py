"""The settings of one series. Each module here adds one group of keys to the last."""

from functools import cached_property
from typing import Literal

from pydantic import Field, StrictInt

from fpcb_stream.settings.series.alerts import SeriesAlertSettings
from fpcb_stream.settings.series.model import DateRange

DAYS_AHEAD = {"target": 1, "covariate": 14}  # how far past the wall clock a reading may lie, by role


class SeriesSettings(SeriesAlertSettings):
    """Every key of one series; docs/settings.md describes each."""

    exclude: tuple[DateRange, ...] = ()
    role: Literal["target", "covariate"] = "target"
    keep_band_days: StrictInt = Field(default=7, ge=1, le=3660)

    @cached_property
    def as_json(self) -> str:
        """The keys that are not at their default; equal for equal settings."""
        return self.model_dump_json(exclude_defaults=True)
