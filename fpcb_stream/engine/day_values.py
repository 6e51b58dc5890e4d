"""One day's slots, as the scheduler hands them to the model and to a worker."""

from dataclasses import dataclass, replace

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, State
from fpcb_stream.settings import SeriesSettings


@dataclass(frozen=True, eq=False)
class DayValues:
    """A day's real slots, NaN where unobserved: as they are scored, and as they were measured."""

    day: int
    values: FloatArray  # within `hours` and the limits
    measured: FloatArray | None = None  # the whole day with no limits; None if that is `values`
    withdrawn: BoolArray | None = None  # the whole day's slots that hold a withdrawn instant
    revisions: tuple["DayValues", ...] = ()  # earlier days, whose gaps this day's readings have settled

    @property
    def as_measured(self) -> FloatArray:
        """The whole day with no limits."""
        return self.values if self.measured is None else self.measured

    def under(self, old: SeriesSettings, new: SeriesSettings) -> "DayValues":
        """The day, cut by the old settings, as it is under new limits and hours."""
        if (old.aggregation, old.calendar) == (new.aggregation, new.calendar):
            return self
        values = new.aggregation.bound(within_hours(new, self.day, self.as_measured))
        revisions = tuple(revision.under(old, new) for revision in self.revisions)
        return replace(self, values=values, measured=self.as_measured, revisions=revisions)

    def dump(self) -> State:
        """What `load` makes it from."""
        state = {name: value for name, value in vars(self).items() if value is not None}
        return state | {"revisions": [revision.dump() for revision in self.revisions]}

    @classmethod
    def load(cls, state: State) -> "DayValues":
        """The inverse of `dump`."""
        revisions = tuple(map(cls.load, state["revisions"]))
        return cls(state["day"], state["values"], state.get("measured"), state.get("withdrawn"), revisions)


def within_hours(settings: SeriesSettings, day: int, whole_day: FloatArray) -> FloatArray:
    """Of the values of a whole day's real slots, those of the slots within `hours`."""
    calendar = settings.calendar
    return whole_day[np.isin(calendar.whole_day.slots(day).starts, calendar.slots(day).starts)]


def model_curve(settings: SeriesSettings, day: int, values: FloatArray) -> FloatArray:
    """A day's real slots as the model learns them: on its grid, without those that an exclusion touches."""
    slots = settings.calendar.slots(day)
    for start, end in settings.excluded_spans:
        if start < slots.edges[-1] and end > slots.edges[0]:
            values = np.where((slots.starts < end) & (slots.edges[1:] > start), np.nan, values)
    return slots.to_grid(values)
