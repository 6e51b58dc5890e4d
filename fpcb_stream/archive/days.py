"""A series' days as the archive gives them: each band beside what happened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from pydantic import AwareDatetime, BaseModel

from fpcb_stream.archive.rows import Item
from fpcb_stream.days.calendar import Calendar
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import score
from fpcb_stream.messages import BandMessage, CoverageMessage, UpdateCoverageMessage, UpdateMessage

Source: TypeAlias = Literal["published", "hindcast"]
Outcome: TypeAlias = CoverageMessage | UpdateCoverageMessage
Forecast = TypeVar("Forecast", bound=BandMessage | UpdateMessage, covariant=True)


class Curve(BaseModel):
    """What was measured on a day: a value for each slot, None where there is none."""

    series: str
    day: date
    timezone: str
    times: list[AwareDatetime]
    values: list[float | None]
    amended: bool = False  # whether readings changed it after the day had closed

    def at(self, times: Sequence[datetime]) -> list[float | None]:
        """The values for a band's slots. There are none if the band's slots are of another length."""
        steps = {min(b - a for a, b in pairwise(cut)) for cut in (times, self.times) if len(cut) > 1}
        values = dict(zip(self.times, self.values, strict=True)) if len(steps) < 2 else {}
        return [values.get(time) for time in times]


class ArchivedBand(NamedTuple, Generic[Forecast]):
    """A band or an intraday update, and whether it was published or made while walking through history."""

    message: Forecast
    source: Source

    @property
    def key(self) -> BandKey:
        update_time = self.message.update_time if isinstance(self.message, UpdateMessage) else None
        return BandKey(self.message.day.toordinal(), self.message.horizon, update_time)


@dataclass
class ArchivedDay:
    """All that is known of one day of one series. Any part may be missing."""

    day: date
    curve: Curve | None = None  # with every amendment; None until the day has closed
    bands: list[ArchivedBand[BandMessage]] = field(default_factory=list)  # by horizon
    updates: list[ArchivedBand[UpdateMessage]] = field(default_factory=list)  # in order of time
    outcomes: list[Outcome] = field(default_factory=list)  # as published, so never of a hindcast

    def observed(self, band: ArchivedBand[BandMessage | UpdateMessage]) -> list[float | None]:
        """What was measured in each of the band's slots."""
        return self.curve.at(band.message.times) if self.curve else [None] * len(band.message.times)

    def score(self, band: ArchivedBand[BandMessage | UpdateMessage]) -> DayRecord | None:
        """How the band does against the curve as it now stands; None with no curve.

        This is the way to judge a hindcast. Realised coverage is in `outcomes` alone.
        """
        if self.curve is None:
            return None
        values = np.array(self.observed(band), dtype=float)
        return score(band.key, band.message, values, Calendar(band.message.timezone))


def to_outcome(item: Item) -> Outcome:
    model = UpdateCoverageMessage if item.fields.get("update_time") else CoverageMessage
    return model.model_validate(item.fields)


def to_days(items: Iterable[Item]) -> list[ArchivedDay]:
    """Group one series' bands, curves and outcomes by day, oldest first."""
    days: dict[str, ArchivedDay] = {}
    for item in items:
        kind, fields = item
        day = days.setdefault(fields["day"], ArchivedDay(date.fromisoformat(fields["day"])))
        source: Source = "hindcast" if kind == "hindcast" else "published"
        if kind == "curve":
            day.curve = Curve.model_validate(fields)
        elif kind == "outcome":
            day.outcomes.append(to_outcome(item))
        elif fields.get("update_time"):
            day.updates.append(ArchivedBand(UpdateMessage.model_validate(fields), source))
        else:
            day.bands.append(ArchivedBand(BandMessage.model_validate(fields), source))
    for day in days.values():
        day.bands.sort(key=lambda band: band.message.horizon)
        day.updates.sort(key=lambda band: band.message.times[0])
    return sorted(days.values(), key=lambda day: day.day)
