"""One line of a series' durable coverage record."""

from typing import NamedTuple

from fpcb_stream.messages import UnscoredReason


class LevelRecord(NamedTuple):
    level: float
    covered: bool
    pointwise: float
    width: float
    max_excess: float
    missed_hours: int  # bit h is set if a slot that starts in local hour h lay outside

    @property
    def score(self) -> float:
        """The band score: lower is better."""
        return self.width + 2 / (1 - self.level) * self.max_excess


class DayRecord(NamedTuple):
    day: int  # date.toordinal()
    horizon: int
    update_time: str | None  # HH:MM for an intraday update; None for the day's own band
    reason: UnscoredReason | None  # None if the day was scored
    observed_slots: int
    expected_slots: int
    rmse: float | None
    levels: tuple[LevelRecord, ...]  # empty if unscored
