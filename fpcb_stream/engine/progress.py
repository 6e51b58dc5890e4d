"""Where a series stands: closed, then fitted, then banded."""

from functools import lru_cache
from typing import NamedTuple

from pydantic import BaseModel

from fpcb_stream.settings import SeriesSettings

STALE_AFTER_DAYS = 7


class BandKey(NamedTuple):
    """A published band that has not been scored."""

    day: int
    horizon: int
    update_time: str | None = None


class Job(BaseModel):
    """What the scheduler leaves for the worker."""

    day: int | None = None  # the day that closed; with `in_progress`, the day to update
    in_progress: bool = False
    values: list[float | None] = []  # that day's real slots
    update_times: list[str] = []
    relearn: bool = False  # walk the whole history again, for the calibration's sake too
    resumed: bool = False


class SeriesProgress(BaseModel):
    settings_json: str  # what the model was built with
    closed_day: int | None = None
    last_data_day: int | None = None
    usable_days: int = 0
    stale: bool = False
    ready: bool = False  # past its warm-up
    job: Job | None = None
    pending: list[BandKey] = []
    first_published: dict[int, int] = {}  # horizon: day
    updates_made: list[str] = []  # for the open day

    @property
    def settings(self) -> SeriesSettings:
        return _parse_settings(self.settings_json)

    @property
    def open_day(self) -> int | None:
        return None if self.closed_day is None else self.closed_day + 1


@lru_cache(maxsize=1024)
def _parse_settings(text: str) -> SeriesSettings:
    return SeriesSettings.model_validate_json(text)
