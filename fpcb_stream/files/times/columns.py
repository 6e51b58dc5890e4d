"""Describes the columns that hold a row's time."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.options import Stamp
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.stated_zones import labelled_zone

ClockNotation: TypeAlias = Literal["text", "hours", "periods", "measure"]


@dataclass(frozen=True)
class TimeColumns:
    """Columns that together give a row's time, and their notation. A table may have several such sets."""

    date: tuple[int, ...]  # a whole stamp or a date; or the columns of the year, month and day
    notation: Literal["text", "unix", "serial"] = "text"
    clock: tuple[int, ...] = ()
    clock_notation: ClockNotation = "text"  # hours may be followed by minutes
    clock_unit: int = 0  # of a measure of the time since midnight, in milliseconds
    suffix: tuple[int, ...] = ()  # what follows the clock: AM or PM, and the zone
    in_utc: bool = False  # whatever the user says of the local times that stand beside it
    end: "TimeColumns | None" = None  # where the table also gives the end of each interval

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date + self.clock

    def stamp(self, sheet: Sheet) -> Stamp | None:
        """What the columns' names say that they mark."""
        return next(filter(None, (vocabulary.named_stamp(sheet.name(c)) for c in self.columns[::-1])), None)

    def labelled_zone(self, sheet: Sheet) -> str | None:
        return labelled_zone(" ".join(map(sheet.label, self.columns)))
