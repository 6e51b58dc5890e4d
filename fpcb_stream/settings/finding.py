"""Finds out what a feed is, and so the settings that it needs.

What the source states counts first, and then how the readings behave. A setting that is meant to fill a day's
slots is tried on the readings, and is taken only if it does. The service, the file commands and DataFrames
all call `find`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fpcb_stream.days.advice import Advice, duration, mostly_invalid
from fpcb_stream.days.aggregation import SLOT_SHARE
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.feed_sample import SAMPLE_DAYS, FeedSample, first_days, last_days
from fpcb_stream.days.readings import Readings
from fpcb_stream.days.units import kind_of_unit, kinds_in_heading
from fpcb_stream.settings.found import Finding, Question, Statement, with_finding
from fpcb_stream.settings.series import SeriesSettings

_HOUR = 60 * MINUTE
FEWEST_READINGS = 3
_FEWEST_FOR_HABIT = 8  # readings, unless they took days to come
# A feed whose median day fills this share of its slots is left alone. A day needs three quarters, so this
# leaves room for a few lost readings.
_WELL_FILLED = 0.85
_LONGEST_HELD_STEP = 8 * _HOUR  # with fewer readings, a day has no curve to speak of
# Of `FeedSample.height`. A meter's is seldom low. Use per interval is seldom high, and a level such as air
# pressure seldom towering.
_LOW, _HIGH, _TOWERING = 1.5, 10, 300
_REVIEW_DAYS = 3  # between reviews of a history, as of a live feed
# A review costs as much as several days' bands. So it is put off, for up to this many days, while a week's
# count of readings and its share of falls are this near to those of the week before.
_LONGEST_UNREVIEWED, _LIKE_WEEKS = 60, 0.15
_GRID_KEYS = ("slot_minutes", "reading_minutes", "max_gap_minutes", "hours")
_READING_KEYS = ("timezone", "day_start", "stamp", "unit", "valid_range", "grace_minutes", "aggregate")


def find(
    name: str, readings: Readings, given: SeriesSettings, stated: Statement, settled: Finding | None = None
) -> Finding:
    """Return what a series' readings and its source call for, beside the settings that the user gave.

    It is decided by the days before the first band. The latest week overrules that only if the finding
    plainly fails on it, so no other readings need be passed.

    Parameters
    ----------
    settled
        What an earlier call found, if bands have been made by it.

    Examples
    --------
    >>> import numpy as np
    >>> hours = np.arange(72)
    >>> readings = Readings(hours * 3_600_000, 1 + np.sin(hours))
    >>> find("house", readings, SeriesSettings(), Statement(heading="Use (kWh)")).keys
    {'aggregate': 'sum', 'slot_minutes': 60}
    """
    blank = Finding(stated)
    given = with_finding(given, Finding(Statement(keys=stated.keys)))  # these stand as the user's do
    if settled is None:
        first = _Trial(name, first_days(readings, min(given.warmup_days, SAMPLE_DAYS)), given, blank).judged()
        if len(first.readings) == len(readings):
            return first.finding
        settled = first.finding if first.fills and not first.finding.question else None
    latest = _Trial(name, last_days(readings), given, blank)
    return (latest.judged() if settled is None else latest.reviewed(replace(settled, stated=stated))).finding


def findings_over_time(
    name: str, readings: Readings, given: SeriesSettings, stated: Statement
) -> Iterator[tuple[int, Finding]]:
    """Yield what a history shows as its days pass: instants, each with a finding from the readings before it.

    The first comes when there are days enough for a band, or no more. The parameters are those of `find`.
    """
    calendar, instants, ends, stops = given.calendar, readings.instants, list[int](), [0]
    while stops[-1] < len(instants):  # through the days that have readings
        ends.append(calendar.end(calendar.day_of(int(instants[stops[-1]]))))
        stops.append(int(instants.searchsorted(ends[-1])))
    falls = np.concatenate([[0, 0], readings.values[1:] < readings.values[:-1]]).cumsum()

    def is_like_week_before(days: int) -> bool:
        length = min(days // 2, SAMPLE_DAYS)
        start, middle, stop = stops[days - 2 * length : days + 1 : length]
        earlier, later = (int(falls[b] - falls[a]) / (b - a) for a, b in ((start, middle), (middle, stop)))
        return max(abs(math.log((stop - middle) / (middle - start))), abs(later - earlier)) < _LIKE_WEEKS

    first, settled, reviewed = min(given.warmup_days, SAMPLE_DAYS, len(ends)), None, 0
    for days in [first, *range(first + 1, len(stops), _REVIEW_DAYS)] if ends else []:
        may_wait = settled is not None and days - reviewed < _LONGEST_UNREVIEWED
        if may_wait and (days == first + 1 or is_like_week_before(days)):
            continue
        before = Readings(instants[: stops[days]], readings.values[: stops[days]])
        finding, reviewed = find(name, before, given, stated, settled), days
        # A first day that began late leaves the sample short, so the next day's finding starts afresh too.
        is_short = ends[days - 1] - instants[0] < first * DAY - _HOUR
        if finding.question or is_short:
            settled = None
        elif settled is not None or _Trial(name, last_days(before), given, finding).fills:
            settled = finding
        yield ends[days - 1], finding


def advise(name: str, readings: Readings, given: SeriesSettings, finding: Finding) -> list[Advice]:
    """Return what the user must see to: a question, a setting of theirs that fails, or too few readings."""
    if question := finding.question:
        return [Advice("question", question.text, {question.key: question.answer})]
    trial = _Trial(name, last_days(readings), given, finding)
    if invalid := mostly_invalid(trial.feed):
        return [invalid]
    if not trial.shows_habits:
        return []
    kind, feed = given.aggregate, trial.feed
    misread = (kind == "sum" and feed.only_rises) or (kind == "counter" and feed.often_falls)
    if not (misread or trial.lacks_slots):
        return []
    own = given.model_dump(exclude_unset=True)
    for key in ("aggregate",) if misread else _GRID_KEYS:
        kept = {one: own[one] for one in _READING_KEYS if one in own and one != key}
        freed = _Trial(name, trial.readings, SeriesSettings(**kept), Finding(finding.stated)).judged()
        if key in own and freed.fills and freed.finding.keys.get(key, own[key]) != own[key]:
            text = f"The series' {key} does not suit it, as {freed.finding.reasons[key]}"
            return [Advice("overruled", text, {key: freed.finding.keys[key]})]
    if feed.filled >= SLOT_SHARE:
        return []
    text = (
        f"A typical day has values for {feed.filled:.0%} of its slots and needs {SLOT_SHARE:.0%}, so the "
        "series cannot warm up"
    )
    if trial.settings.aggregate == "sum":
        text += '. Send an amount for every interval, zeros too, or a running total as aggregate = "counter"'
    return [Advice("sparse", text)]


class _Trial:
    """Some days of readings, under the user's settings and what has been found so far."""

    def __init__(self, name: str, readings: Readings, given: SeriesSettings, finding: Finding) -> None:
        self.name, self.readings, self.given, self.finding = name, readings, given, finding
        self.settings = settings = with_finding(given, finding)
        grace = round(settings.grace_minutes * MINUTE)
        self.feed = FeedSample(readings, settings.calendar, settings.aggregation, grace)

    def taking(self, reason: str, **keys: Any) -> Self:
        """The same readings with these keys found too, but for those that the user gave."""
        keys = {key: value for key, value in keys.items() if key not in self.given.model_fields_set}
        reasons = self.finding.reasons | dict.fromkeys(keys, reason)
        return self._under(replace(self.finding, keys=self.finding.keys | keys, reasons=reasons))

    def asking(self, text: str, answer: str) -> Self:
        """The same, with a question that the series' `aggregate` answers."""
        if "aggregate" in self.given.model_fields_set or self.given.role == "covariate":
            return self
        return self._under(replace(self.finding, question=Question("aggregate", text, answer)))

    def _under(self, finding: Finding) -> Self:
        return self if finding == self.finding else type(self)(self.name, self.readings, self.given, finding)

    @cached_property
    def shows_habits(self) -> bool:
        count = len(self.feed.valid)
        return count >= _FEWEST_FOR_HABIT or (count >= FEWEST_READINGS and self.feed.span >= 2 * DAY)

    @property
    def fills(self) -> bool:
        return self.shows_habits and self.feed.filled >= _WELL_FILLED

    @property
    def lacks_slots(self) -> bool:
        """Whether its days are short of values by habit, and not through an outage."""
        feed = self.feed
        if not self.shows_habits or self.fills:
            return False
        if feed.step is None or feed.step > 1.05 * feed.aggregation.step:
            return True
        spoiled = feed.shares_filled < _WELL_FILLED  # an outage spoils two days, and a habit nearly all
        return bool(spoiled.sum() >= 3 and spoiled.mean() >= 0.7)

    def judged(self) -> Self:
        """With all that these readings call for."""
        return self._with_aggregate()._with_grid()

    def reviewed(self, settled: Finding) -> Self:
        """With what was settled before, unless these readings are strong evidence against it."""
        kept = {key: value for key, value in settled.keys.items() if key not in self.given.model_fields_set}
        reasons = {key: settled.reasons[key] for key in kept}
        old = self._under(replace(settled, keys=kept, reasons=reasons, question=None))
        if len(self.feed.valid) < FEWEST_READINGS:
            return old
        new = self._with_aggregate()
        if self._changes_kind(old, new):
            return new._with_grid(old.settings)
        if old.settings.aggregate != "hold" and "aggregate" in kept:
            new = self.taking(reasons["aggregate"], aggregate=kept["aggregate"])
        if not self.feed.is_long:
            return old
        if not (old.lacks_slots or old.settings.hours or old.settings.aggregate == "mean"):
            return old
        new = new._with_grid(old.settings)
        if not new.fills or (
            new.settings.hours and not old.settings.hours
        ):  # which would hide part of its past
            return old
        is_wider = new.settings.calendar.grid_size > old.settings.calendar.grid_size
        is_uneven = (old.settings.aggregate, new.settings.aggregate) == ("mean", "hold")
        return new if old.lacks_slots or is_wider or is_uneven else old

    def _changes_kind(self, old: Self, new: Self) -> bool:
        was, now, feed = old.settings.aggregation, new.settings.aggregation, self.feed
        if new.finding.question:
            return feed.is_long and was.kind in ("mean", "hold")
        if was.kind == now.kind or (was.holds and now.kind == "mean"):
            return False
        if self._stated_kind == "level" or not (was.is_counter or now.is_counter):
            return True  # only the source tells these apart
        if not was.is_counter and self._stated_kind == "meter":
            return True
        if now.kind == "net_counter":  # a river, too, may rise for a week
            return feed.is_long and (was.is_counter or self._stated_kind is not None)
        if now.is_counter:  # a net meter stays one through a winter with no export
            return feed.is_long and not was.is_counter
        return feed.is_long and feed.often_falls and feed.height < _LOW and was.kind == "counter"

    @cached_property
    def _words(self) -> list[str]:
        return kinds_in_heading(self.finding.stated.heading or "")

    @cached_property
    def _stated_kind(self) -> str | None:
        """What the source calls its values. A unit such as kWh is an "amount", though meters show it too."""
        unit, words = self.settings.unit, self._words
        by_unit = kind_of_unit(unit)
        if kind := self.finding.stated.kind or (by_unit == "level" and by_unit):
            return kind
        # A series' name is too loose to make it an amount, but is enough to keep a disk from being a meter.
        words = words or kinds_in_heading(self.name)
        if "level" in words and "meter" not in words and not (by_unit and "amount" in words):
            return "level"
        return "amount" if unit and "amount" in self._words else by_unit

    def _with_aggregate(self) -> Self:
        feed, kind, unit = self.feed, self._stated_kind, self.settings.unit
        enough = len(feed.valid) >= _FEWEST_FOR_HABIT
        if (
            enough
            and kind != "level"
            and self.finding.stated.kind != "amount"
            and (meter := self._as_meter())
        ):
            return meter
        if kind == "meter":
            return self.taking("its source calls it a meter", aggregate="counter")
        if kind == "amount":
            return self.taking(f"each reading is an amount{f' in {unit}' * bool(unit)}", aggregate="sum")
        if enough and (unit == "°" or "angle" in self._words) and feed.wraps_round:
            text = (
                "The values are angles, which wrap round at 360, so their mean is no direction. Forecast "
                "their sine and cosine instead. Or, to take them as plain numbers"
            )
            return self.asking(text, "mean")
        return self

    def _as_meter(self) -> Self | None:
        """As a cumulative meter, if the readings move as one's do."""
        feed, kind = self.feed, self._stated_kind
        if not feed.often_falls:
            # An amount's unit lets a meter that has seldom moved be known by its height.
            is_high = feed.changes.min() >= 0 and 0 < feed.changes.sum() < 0.1 * feed.valid.values[0]
            if feed.only_rises or (kind == "amount" and is_high):
                return self.taking("the values only rise, as a meter's do", aggregate="counter")
            return None
        is_called_meter = "meter" in self._words or "meter" in kinds_in_heading(self.name)
        if kind == "amount" and (feed.drifts_daily or feed.height > _TOWERING):
            kind = "meter"
        if (
            kind == "meter"
            or (feed.drifts_daily and feed.height > _LOW)
            or (is_called_meter and kind and feed.height > _HIGH)
        ):
            return self.taking("the values move as a meter's that runs both ways", aggregate="net_counter")
        if (
            "amount" not in self._words
            and feed.height > (_HIGH if kind else _TOWERING)
            and feed.span > 2 * DAY
        ):
            other = "sum" if kind else "mean"
            text = f'Is this a meter that runs both ways? If not, set aggregate = "{other}". If it is'
            return self.asking(text, "net_counter")
        return None

    def _with_grid(self, earlier: SeriesSettings | None = None) -> Self:
        """With the step and the slots, no finer than `earlier` had them, and whatever else fills its days."""
        if self.finding.question:
            return self
        trial, kind = self, self.settings.aggregate
        if self.finding.stated.on_change and kind != "sum":
            keys = {"aggregate": "hold"} if kind == "mean" else {"changes_only": True}
            trial = trial.taking("its source reports only changes", **keys)
        if earlier is not None and earlier.slot_minutes > trial.settings.slot_minutes:
            trial = trial.taking("earlier readings were that far apart", slot_minutes=earlier.slot_minutes)
        if len(self.feed.valid) < FEWEST_READINGS:
            return trial
        if kind == "mean" and self.feed.is_uneven:
            trial = trial.taking("readings come at an uneven pace", aggregate="hold")
        trial = trial._with_step(earlier)
        if trial.finding.question or not trial.lacks_slots:
            return trial
        return next((remedy for remedy in trial._remedies() if remedy.fills), trial)

    def _with_step(self, earlier: SeriesSettings | None) -> Self:
        trial, aggregation, step = self, self.settings.aggregation, self.feed.step
        if aggregation.is_counter and (renewal := self.feed.renewal) and aggregation.slot % renewal:
            reason = f"the meter's value is renewed every {duration(renewal)}"
            trial = self.taking(reason, changes_only=True)
            return trial.taking(reason, slot_minutes=60) if renewal > aggregation.slot else trial
        if step is None or aggregation.holds:
            return self
        reason = f"readings are {duration(step)} apart"
        if step > aggregation.slot or (
            aggregation.kind == "sum" and aggregation.slot % step and not _HOUR % step
        ):
            trial = self.taking(reason, slot_minutes=60)
        if not aggregation.has_step:
            return trial
        if step > _LONGEST_HELD_STEP or (step > _HOUR and aggregation.kind == "sum"):
            text = f"Readings are {duration(step)} apart, too few for a curve within the day. To hold each"
            return self.asking(text, "hold") if self.shows_habits else self
        slot = trial.settings.aggregation.slot
        if slot % step:
            return (
                trial.taking(reason, aggregate="hold")
                if aggregation.kind == "mean" and step > slot / 4
                else trial
            )
        if 1000 <= step < slot and (earlier is None or earlier.reading_step <= step):
            minutes = step / MINUTE if step % MINUTE else step // MINUTE
            stricter = trial.taking(reason, reading_minutes=minutes)
            # A mean needs no more than one reading, so a feed that loses many is not made to wait for them.
            if not self.shows_habits or stricter.feed.filled >= min(0.95, trial.feed.filled):
                trial = stricter
        if (aggregation.kind == "sum" or step >= slot / 4) and self.feed.straddles_edges(step):
            trial = trial.taking("stamps fall on either side of a slot's edge", jitter_seconds=step / 4000)
        return trial

    def _remedies(self) -> Iterator[Self]:
        """Yield what might fill the empty slots, the likeliest first."""
        feed, aggregation, silence = self.feed, self.settings.aggregation, self.feed.usual_silence
        gap = {"max_gap_minutes": 60 * math.ceil(1.1 * silence / _HOUR)}
        gaps = f"most days have a gap of up to {duration(silence)}"
        if aggregation.is_counter:
            still = self.taking("the meter is silent while it stands still", changes_only=True)
            still = still.taking(gaps, **gap) if silence > DAY else still
            if feed.idles_in_silence or (not (feed.changes == 0).any() and feed.step is None):
                yield still
            yield self.taking(gaps, **gap)
            yield from self._part_day()
            yield self.taking(gaps, **gap, grace_minutes=min(gap["max_gap_minutes"], 7 * 1440))
        elif aggregation.holds:
            yield self.taking(gaps, **gap)
        else:
            if aggregation.kind != "mean" or not (feed.rests_in_silence or feed.is_uneven):
                yield from self._part_day()
            if aggregation.kind == "mean" and (feed.rests_in_silence or not feed.loses_readings):
                held = self.taking(
                    "readings leave slots empty, as when only changes are sent", aggregate="hold"
                )
                yield held.taking(gaps, **gap) if silence > DAY and held.settings.aggregation.holds else held
                yield from self._part_day()

    def _part_day(self) -> Iterator[Self]:
        if self.feed.span >= 2 * DAY and self.given.role == "target" and (hours := self.feed.usual_hours()):
            opens, closes = (moment.isoformat("seconds" if moment.second else "minutes") for moment in hours)
            first, stop = map(self.settings.calendar.minutes_into_day, hours)
            start = {"day_start": opens} if 0 < stop < first else {}
            yield self.taking(f"readings come only from {opens} to {closes}", **start, hours=[opens, closes])
