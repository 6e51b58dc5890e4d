"""Curves that stand in for readings which are kept nowhere, as with no archive, so that a recut can go on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.settings import SeriesSettings


@dataclass(frozen=True)
class Cut:
    """How some stored slots were made from their readings, which says what else they can be made into."""

    slot_minutes: int
    aggregate: str
    stamp: str
    one_reading: bool  # each slot is a single reading, so its mean, sum and last value are the same
    until: int  # the end of the last slot

    @classmethod
    def of(cls, settings: SeriesSettings, until: int) -> "Cut":
        """Return the cut of the slots that these settings made before that instant."""
        aggregation, calendar = settings.aggregation, settings.calendar
        one_reading = aggregation.has_step and aggregation.step == aggregation.slot
        return cls(
            slot_minutes=settings.slot_minutes,
            aggregate=aggregation.kind,
            stamp=aggregation.stamp,
            one_reading=one_reading,
            until=until - (until - calendar.start(calendar.day_of(until))) % aggregation.slot,
        )

    def obstacle(self, settings: SeriesSettings) -> str | None:
        """Return the key of these settings that such slots cannot follow, if there is one."""
        aggregation, calendar = settings.aggregation, settings.calendar
        if aggregation.kind != self.aggregate and not (self.one_reading and aggregation.has_step):
            return "aggregate"
        if aggregation.stamp != self.stamp and aggregation.has_step:
            return "stamp"
        if settings.slot_minutes % self.slot_minutes:
            return "slot_minutes"
        if (calendar.start(calendar.day_of(self.until)) - self.until) % (self.slot_minutes * MINUTE):
            return "day_start" if settings.day_start.minute else "timezone"
        return None


@dataclass(frozen=True)
class StandIn:
    """Stored slots of one cut, with no limits applied."""

    cut: Cut
    starts: IntArray
    values: FloatArray


def stand_in_values(stand_ins: Sequence[StandIn], aggregation: Aggregation, edges: IntArray) -> FloatArray:
    """Return the slots between these edges that the stand-ins give, and NaN for the others."""
    values = np.full(len(edges) - 1, np.nan)
    kind: Literal["sum", "last", "mean"] = (
        "sum" if aggregation.is_amount else "last" if aggregation.kind == "last" else "mean"
    )
    for each in stand_ins:
        combine = Aggregation(kind, "start", each.cut.slot_minutes * MINUTE, slot=aggregation.slot)
        slots = combine.into_slots(Readings(each.starts, each.values), edges).values
        values = np.where(np.isnan(values), slots, values)
    return values
