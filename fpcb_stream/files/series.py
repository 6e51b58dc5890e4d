"""One series of a file, and what is counted of its rows."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fpcb_stream.days.advice import Advice, advise
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.files.checks.survey import Pace, Survey
from fpcb_stream.files.options import Stamp
from fpcb_stream.files.spool import WITHDRAWN, Records, measured
from fpcb_stream.settings.series import SeriesSettings

_LATEST_READINGS = 100_000  # kept for advice: ten weeks at one a minute, in 1.6 MB


@dataclass
class FileSeries:
    """One series of a file: how its times were read, and totals of its rows."""

    name: str
    settings: SeriesSettings
    zone: str
    stamp: Stamp  # what the file's times mark
    survey: Survey = field(default_factory=Survey)
    pace: Pace = field(default=Pace(None, False))
    shift: int = 0  # from the file's times to those that the series wants
    count: int = 0  # of its readings
    withdrawn: int = 0  # instants at which a held value ends
    out_of_range: int = 0  # readings outside its `valid_range`
    busiest: tuple[int, int] = (0, 0)  # the most entries in one UTC day, and that day's first instant
    span: tuple[int, int] | None = None  # of its rows, those with no value included
    keeps_latest: bool = False  # without which it has no `advice`
    _latest: deque[Readings] = field(default_factory=deque)
    _latest_day: tuple[int, int] = (0, 0)  # as `busiest`, for a day that the next run may continue

    def tally(self, rows: Records) -> None:
        """Count the next run of its rows."""
        readings, values = readings_of(rows), rows["value"][measured(rows)]
        self.count += len(values)
        self.withdrawn += len(readings) - len(values)
        self.out_of_range += int((~self.settings.aggregation.is_valid(values)).sum())
        self.span = (self.span[0] if self.span else int(rows["time"][0]), int(rows["time"][-1]))
        days, counts = np.unique(readings.instants // DAY * DAY, return_counts=True)
        for day, count in zip(days.tolist(), counts.tolist(), strict=True):
            self._latest_day = count + self._latest_day[0] * (day == self._latest_day[1]), day
            self.busiest = max(self.busiest, self._latest_day)
        if self.keeps_latest:
            self._latest.append(readings)
            while sum(map(len, self._latest)) - len(self._latest[0]) >= _LATEST_READINGS:
                self._latest.popleft()

    @cached_property
    def advice(self) -> list[Advice]:
        """The settings that its latest readings need, if the present ones do not suit them."""
        if not (self._latest and self.count):
            return []
        settings = self.settings
        return advise(joined(self._latest), settings.calendar, settings.aggregation, settings.grace_minutes)


def readings_of(rows: Records) -> Readings:
    """The rows that a series receives, with NaN for a withdrawn instant."""
    kept = ~np.isnan(rows["value"])
    values = rows["value"][kept]
    return Readings(rows["time"][kept], np.where(values == WITHDRAWN, np.nan, values))


def joined(runs: Sequence[Readings]) -> Readings:
    """Consecutive runs as one."""
    return Readings(
        np.concatenate([run.instants for run in runs]), np.concatenate([run.values for run in runs])
    )
