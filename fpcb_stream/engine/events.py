"""What the engine reports to the service's own readers, besides the public messages."""

from datetime import date

from fpcb_stream.arrays import FloatArray, with_nulls
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.json_state import JsonState
from fpcb_stream.settings import SeriesSettings


class CurveEvent(JsonState):
    """A day's slots, when it closes and again whenever late readings amend it. An empty day has none."""

    series: str
    day: date
    timezone: str
    start: int  # the first slot's, as an instant
    slot_minutes: int
    values: list[float | None]  # of the real slots, within the limits; None where unobserved
    amended: bool = False

    @classmethod
    def of(
        cls, name: str, settings: SeriesSettings, day: int, values: FloatArray, amended: bool = False
    ) -> "CurveEvent":
        """From the values of the day's real slots, NaN where unobserved."""
        return cls(
            series=name,
            day=date.fromordinal(day),
            timezone=settings.timezone,
            start=int(settings.calendar.slots(day).edges[0]),
            slot_minutes=settings.slot_minutes,
            values=with_nulls(values),
            amended=amended,
        )

    @property
    def starts(self) -> list[int]:
        """The instant at which each slot starts."""
        return [self.start + slot * self.slot_minutes * MINUTE for slot in range(len(self.values))]
