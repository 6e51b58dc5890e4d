"""One line of a series' durable coverage record."""

from typing import NamedTuple

from fpcb_stream.message_codes import UnscoredReason


class LevelRecord(NamedTuple):
    """How one level's band fared on one day."""

    level: float
    covered: bool
    pointwise: float
    width: float
    max_excess: float
    missed_hours: int  # bit h is set if a slot that starts in local hour h lay outside
    total_covered: bool | None = None  # None if there was no range, or a gap left the total unknown
    peak_covered: bool | None = None
    running_total_covered: bool | None = None

    @property
    def score(self) -> float:
        """The band score: lower is better."""
        return self.width + 2 / (1 - self.level) * self.max_excess


class ThresholdRecord(NamedTuple):
    """The chance that a threshold was given of being passed, and whether it was."""

    value: float
    probability: float
    exceeded: bool


class QuantileRecord(NamedTuple):
    """The share of a day's observed slots that lay below a quantile, as `QuantileCoverage` counts it."""

    quantile: float
    below: float


class DayRecord(NamedTuple):
    """How one published band fared, or why it could not be scored."""

    day: int  # date.toordinal()
    horizon: int
    update_time: str | None  # HH:MM for an intraday update; None for the day's own band
    reason: UnscoredReason | None  # None if the day was scored
    observed_slots: int
    expected_slots: int
    rmse: float | None
    levels: tuple[LevelRecord, ...]  # empty if unscored
    thresholds: tuple[ThresholdRecord, ...] = ()
    quantiles: tuple[QuantileRecord, ...] = ()
