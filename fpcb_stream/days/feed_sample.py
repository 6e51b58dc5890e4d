"""Measures how a series' recent readings behave, and how well some settings would fill its slots."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import DAY, MINUTE, Calendar
from fpcb_stream.days.readings import Readings

# The readings of this many days are looked at: enough to outvote an outage or a holiday.
_SAMPLE_DAYS = 28
# Gaps within this share of the median gap are the same step, with jitter.
_JITTER = 0.15


@dataclass(frozen=True, eq=False)
class FeedSample:
    """A series' latest readings, with the settings to try on them."""

    readings: Readings
    calendar: Calendar
    aggregation: Aggregation
    grace: int  # milliseconds after its end at which a day with gaps closes

    @classmethod
    def latest(
        cls, readings: Readings, calendar: Calendar, aggregation: Aggregation, grace: int
    ) -> "FeedSample":
        start = 2**62
        for _ in range(_SAMPLE_DAYS):
            if row := int(np.searchsorted(readings.instants, start)):
                start = calendar.start(calendar.day_of(int(readings.instants[row - 1])))
        return cls(readings.between(start, 2**62), calendar, aggregation, grace)

    @cached_property
    def valid(self) -> Readings:
        kept = self.aggregation.is_valid(self.readings.values)
        return Readings(self.readings.instants[kept], self.readings.values[kept])

    @cached_property
    def gaps(self) -> IntArray:
        return np.diff(self.valid.instants)

    @property
    def span(self) -> int:
        return int(self.valid.instants[-1] - self.valid.instants[0])

    @cached_property
    def days(self) -> list[int]:
        """The days that have readings. One whose middle is outside the sample counts only if it must."""
        instants, days, row = self.valid.instants - self.aggregation.shift, [], 0
        while row < len(instants):
            days.append(self.calendar.day_of(int(instants[row])))
            row = int(np.searchsorted(instants, self.calendar.end(days[-1])))
        return [
            day for day in days if instants[0] <= self.calendar.start(day) + DAY // 2 <= instants[-1]
        ] or days

    @cached_property
    def step(self) -> int | None:
        """The gap between readings, if most gaps are alike."""
        median = float(np.median(self.gaps))
        return round(median) if np.mean(np.abs(self.gaps - median) <= _JITTER * median) >= 0.6 else None

    @cached_property
    def shares_filled(self) -> FloatArray:
        """The share of its slots that each day has when it closes."""
        first, newest = self.valid.instants[[0, -1]].tolist()
        shares = []
        for day in self.days:
            edges = self.calendar.slots(day).edges
            within = (edges[:-1] >= first) & (edges[1:] <= newest)
            seen = self.readings.between(-(2**62), self.calendar.end(day) + self.grace + 1)
            if within.any():
                shares.append(np.isfinite(self.aggregation.into_slots(seen, edges).values[within]).mean())
        return np.array(shares or [1.0])

    @property
    def filled(self) -> float:
        """The share of its slots that the median day has."""
        return float(np.median(self.shares_filled))

    @cached_property
    def silences(self) -> IntArray:
        """For each day, the index in `gaps` of the longest gap that begins in it."""
        starts = self.valid.instants[:-1]
        spans = (np.searchsorted(starts, (self.calendar.start(d), self.calendar.end(d))) for d in self.days)
        return np.array([a + np.argmax(self.gaps[a:b]) for a, b in spans if b > a], dtype=int)

    @property
    def usual_silence(self) -> int:
        """The longest gap of a day, on all but the worst quarter of days."""
        return int(np.quantile(self.gaps[self.silences], 0.75)) if len(self.silences) else 0

    @property
    def is_uneven(self) -> bool:
        """Whether readings come in bursts, so that a plain mean weighs some moments far above others."""
        gaps = np.sort(self.gaps[self.gaps <= 2 * self.aggregation.slot])
        if len(gaps) < 48:
            return False
        # The gap that the median moment lies in, to the median gap. It is 1 for a steady feed, 2 if that
        # loses a third of its readings, and 2.4 for readings at random times.
        middle = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]
        return bool(middle > 2.2 * np.median(gaps))

    @property
    def rests_in_silence(self) -> bool:
        """Whether it falls silent at the same value each day, and otherwise hardly repeats a value."""
        values = self.valid.values
        resting = values[self.silences]
        repeats = np.mean(values[1:] == values[:-1])
        return bool(len(resting) > 0 and np.mean(resting == np.median(resting)) >= 0.75 and repeats < 0.02)

    @property
    def only_rises(self) -> bool:
        """Whether the values behave as a cumulative meter's, with its resets and dropouts."""
        before, changes = self.valid.values[:-1], np.diff(self.valid.values)
        rises, falls = np.count_nonzero(changes > 0), changes < 0
        if rises < 16 or self.span < 0.9 * DAY:  # anything may rise for a few hours
            return False
        # A reset or a dropout loses most of the value at once, and far more than one reading adds.
        resets = (-changes > 0.75 * np.abs(before)) & (-changes > 3 * np.median(changes[changes > 0]))
        return bool(np.count_nonzero(falls & ~resets) <= 0.02 * rises and resets.sum() <= 0.15 * rises)

    @property
    def often_falls(self) -> bool:
        """Whether the values fall in runs, as neither a reset nor a dropout makes them."""
        changes = np.diff(self.valid.values)
        falls = changes[changes != 0] < 0
        return len(falls) >= 24 and bool(np.mean(falls[2:] & falls[1:-1] & falls[:-2]) > 0.03)

    @property
    def drifts_daily(self) -> bool:
        """Whether every day moves the values the same way, far and by a like amount, as a net meter's do."""
        if len(self.days) < 7 or self.days[-1] - self.days[0] >= 2 * len(self.days):
            return False
        starts = [self.calendar.start(day) for day in range(self.days[1], self.days[-1] + 1)]
        moves: FloatArray = np.diff(np.interp(starts, self.valid.instants, self.valid.values))
        usual = np.median(moves)
        travelled = np.abs(np.diff(self.valid.values)).sum() * DAY / self.span
        return bool(abs(usual) > 0.15 * travelled and (moves / usual > 0.4).all())

    def usual_hours(self) -> tuple[time, time] | None:
        """The one stretch of the clock in which most days have readings, if it is not the whole day."""
        calendar, aggregation = self.calendar.whole_day, self.aggregation
        instants = self.valid.instants - aggregation.shift
        counts = np.zeros(calendar.grid_size)
        for day in self.days:
            slots = calendar.slots(day)
            counts[slots.grid_index[np.diff(np.searchsorted(instants, slots.edges)) > 0]] += 1
        busy = counts > len(self.days) / 2
        opens, closes = np.flatnonzero(busy & ~np.roll(busy, 1)), np.flatnonzero(~busy & np.roll(busy, 1))
        if len(opens) != 1:
            return None
        # A meter's last reading ends a slot, and begins none.
        first, stop = int(opens[0]), int(closes[0]) - aggregation.is_counter
        if (stop - first) % calendar.grid_size * aggregation.slot < 120 * MINUTE:
            return None
        start = datetime.combine(date(2000, 1, 2), calendar.day_start)
        slot = timedelta(minutes=calendar.slot_minutes)
        return (start + first * slot).time(), (start + stop * slot).time()
