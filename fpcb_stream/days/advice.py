"""Finds the settings that a feed needs, from how its readings behave.

Each rule looks at the feed as the rules before it would leave it, so the advice works as a whole. A
setting that is meant to fill a day's slots is first tried on the readings, and is offered only if it does.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import time
from typing import Any, Literal

import numpy as np

from fpcb_stream.days.aggregation import SLOT_SHARE, Aggregation
from fpcb_stream.days.calendar import DAY, MINUTE, SLOT_MINUTES, Calendar
from fpcb_stream.days.feed_sample import FeedSample
from fpcb_stream.days.readings import Readings

_HOUR = 60 * MINUTE
_FEWEST_READINGS = 8  # that show a habit, unless they took days to come
# A feed whose median day fills this share of its slots is left alone. A day needs three quarters, so this
# leaves room for a few lost readings.
_WELL_FILLED = 0.85


@dataclass(frozen=True)
class Advice:
    """Something that a feed's settings do not suit, and what to set.

    >>> print(Advice("irregular", "Readings come at an uneven pace", {"aggregate": "hold"}))
    Readings come at an uneven pace; set aggregate = "hold"
    """

    kind: Literal["invalid", "cumulative", "coarse", "part_day", "irregular", "gaps", "sparse", "clock"]
    text: str  # a sentence, with no full stop
    settings: Mapping[str, Any] = field(default_factory=dict)  # empty if no setting would help

    @property
    def line(self) -> str:
        """The settings as TOML, a line for each."""
        return "\n".join(f"{key} = {json.dumps(value)}" for key, value in self.settings.items())

    def __str__(self) -> str:
        return f"{self.text}; set {' and '.join(self.line.splitlines())}" if self.settings else self.text


def advise(
    readings: Readings, calendar: Calendar, aggregation: Aggregation, grace_minutes: float = 30
) -> list[Advice]:
    """What to set for a series with these readings and settings. Empty if they suit each other."""
    feed = FeedSample.latest(readings, calendar, aggregation, round(grace_minutes * MINUTE))
    if invalid := _mostly_invalid(feed):
        return [invalid]
    if len(feed.valid) < 3 or (len(feed.valid) < _FEWEST_READINGS and feed.span < 2 * DAY):
        return []
    found = []
    for rule in _RULES:
        if advice := rule(feed):
            found.append(advice)
            feed = _with(feed, advice.settings)
    return found


def duration(milliseconds: float) -> str:
    """A length of time, rounded for a sentence.

    >>> duration(9_800), duration(3_584_000), duration(25_230_000)
    ('10 s', '60 min', '7 h')
    """
    if milliseconds < MINUTE:
        return f"{round(milliseconds / 1000)} s"
    minutes = round(milliseconds / MINUTE)
    return f"{minutes} min" if minutes < 120 else f"{round(minutes / 60, 1):g} h"


def _mostly_invalid(feed: FeedSample) -> Advice | None:
    values, valid_range = feed.readings.values, feed.aggregation.valid_range
    measured = values[~np.isnan(values)]
    if len(values) < _FEWEST_READINGS or len(feed.valid) >= len(values) / 2:
        return None
    if valid_range is not None and len(feed.valid) < len(measured) / 2:
        return Advice(
            "invalid",
            f"{1 - len(feed.valid) / len(measured):.0%} of the readings are outside valid_range = "
            f"[{valid_range[0]:g}, {valid_range[1]:g}] and are ignored; they run from {measured.min():g} to "
            f"{measured.max():g}, so check the range and the unit",
        )
    if len(feed.valid) < _FEWEST_READINGS:
        return Advice("invalid", "Nearly every reading is marked invalid, so there is nothing to learn from")
    return None


def _cumulative(feed: FeedSample) -> Advice | None:
    kind = feed.aggregation.kind
    if kind == "counter" and feed.often_falls:
        text = (
            "The values often fall, which a counter takes for resets. If they are not cumulative, use "
            "another aggregate. If this is a meter that runs backwards"
        )
        return Advice("cumulative", text, {"aggregate": "net_counter"})
    if feed.aggregation.is_counter:
        return None
    if feed.only_rises and not feed.often_falls:
        text = "The values only rise, as a cumulative meter's do. To forecast its use in each slot"
        return Advice("cumulative", text, {"aggregate": "counter"})
    if feed.drifts_daily:
        text = (
            "Each day moves the values the same way, as with a cumulative meter that can run backwards. "
            "If it is one"
        )
        return Advice("cumulative", text, {"aggregate": "net_counter"})
    return None


def _coarse(feed: FeedSample) -> Advice | None:
    step, aggregation, calendar = feed.step, feed.aggregation, feed.calendar
    if step is None or aggregation.holds or feed.filled >= _WELL_FILLED:
        return None
    found = f"Readings are {duration(step)} apart"
    slot = next((minutes for minutes in SLOT_MINUTES if minutes * MINUTE >= 0.95 * step), None)
    if slot is not None and slot > calendar.slot_minutes:
        settings: dict[str, Any] = {"slot_minutes": slot}
        if aggregation.step != aggregation.slot:
            settings["reading_minutes"] = slot
        if calendar.hours is not None and (hours := _on_edges(calendar, slot)) != calendar.hours:
            settings["hours"] = _as_text(hours)
        return Advice("coarse", f"{found}, coarser than the slots of {calendar.slot_minutes} min", settings)
    if slot is not None and aggregation.has_step and SLOT_SHARE * step > aggregation.step:
        minutes = calendar.slot_minutes / max(math.floor(aggregation.slot / step + 0.1), 1)
        if aggregation.slot % round(minutes * MINUTE):
            minutes = calendar.slot_minutes
        text = f"{found}, but a slot expects one every {duration(aggregation.step)}"
        return Advice("coarse", text, {"reading_minutes": int(minutes) if minutes % 1 == 0 else minutes})
    return None


def _empty_slots(feed: FeedSample) -> Advice | None:
    if feed.filled >= _WELL_FILLED:
        return None
    if feed.step is not None and feed.step <= 1.05 * feed.aggregation.slot:
        # A steady feed may only have had an outage, which spoils two days. A habit spoils nearly all.
        spoiled = feed.shares_filled < _WELL_FILLED
        if spoiled.sum() < 3 or spoiled.mean() < 0.7:
            return None
    for remedy in _remedies(feed):
        if _with(feed, remedy.settings).filled >= _WELL_FILLED:
            return remedy
    if feed.filled >= SLOT_SHARE:
        return None
    text = (
        f"A typical day has values for {feed.filled:.0%} of its slots and needs {SLOT_SHARE:.0%}, so the "
        "series cannot warm up"
    )
    if feed.aggregation.kind == "sum":
        text += '. Send an amount for every interval, zeros too, or a running total as aggregate = "counter"'
    return Advice("sparse", text)


def _remedies(feed: FeedSample) -> Iterator[Advice]:
    """What might fill a feed's empty slots, the likeliest first."""
    aggregation, silence = feed.aggregation, feed.usual_silence
    gap = {"max_gap_minutes": 60 * math.ceil(1.1 * silence / _HOUR)}
    longer = gap if silence > aggregation.longest_gap else {}
    gaps = f"Most days have a gap of up to {duration(silence)} between readings"
    if aggregation.holds:
        yield Advice("gaps", f"{gaps}, longer than a value is held", gap)
    elif aggregation.is_counter:
        spread = f"{gaps}, which leaves its slots empty. To spread the meter's rise over it"
        yield Advice("gaps", spread, gap)
        yield from _part_day(feed)
        grace = {"grace_minutes": min(gap["max_gap_minutes"], 7 * 1440)}
        yield Advice("gaps", f"{spread}, and wait for the reading that ends it", longer | grace)
    else:
        on_change = feed.rests_in_silence and aggregation.kind != "sum"
        if not on_change and not feed.is_uneven:
            yield from _part_day(feed)
        if aggregation.kind != "sum":
            if feed.step is not None and feed.step > aggregation.slot:
                text = f"Readings are {duration(feed.step)} apart, coarser than any slot"
            else:
                text = "Readings are irregular and leave slots empty, as when a sensor reports only changes"
            holding = _with(feed, {"aggregate": "hold"}).aggregation
            settings = {"aggregate": "hold"} | (gap if silence > holding.longest_gap else {})
            yield Advice("irregular", f"{text}. To let each value stand until the next", settings)
        yield from _part_day(feed)


def _part_day(feed: FeedSample) -> Iterator[Advice]:
    hours = feed.usual_hours() if feed.span >= 2 * DAY else None
    if hours is not None:
        opens, closes = _as_text(hours)
        settings: dict[str, Any] = {"hours": [opens, closes]}
        first, stop = map(feed.calendar.minutes_into_day, hours)
        if 0 < stop < first:
            settings = {"day_start": opens} | settings
        yield Advice("part_day", f"Readings come only from {opens} to {closes}", settings)


def _uneven(feed: FeedSample) -> Advice | None:
    if feed.aggregation.kind != "mean" or not feed.is_uneven:
        return None
    text = "Readings are irregular, so a slot's mean leans to its busy moments. To weigh each value by time"
    return Advice("irregular", text, {"aggregate": "hold"})


_RULES: tuple[Callable[[FeedSample], Advice | None], ...] = (_cumulative, _coarse, _empty_slots, _uneven)


def _with(feed: FeedSample, settings: Mapping[str, Any]) -> FeedSample:
    """The same readings, under the settings that some advice gives."""
    calendar, aggregation, grace = feed.calendar, feed.aggregation, feed.grace
    for key, value in settings.items():
        match key:
            case "aggregate":
                aggregation = replace(aggregation, kind=value)
            case "slot_minutes":
                calendar = replace(calendar, slot_minutes=value)
                aggregation = replace(aggregation, slot=value * MINUTE, step=value * MINUTE)
            case "reading_minutes":
                aggregation = replace(aggregation, step=round(value * MINUTE))
            case "max_gap_minutes":
                aggregation = replace(aggregation, max_gap=value * MINUTE)
            case "day_start":
                calendar = replace(calendar, day_start=time.fromisoformat(value))
            case "hours":
                opens, closes = map(time.fromisoformat, value)
                calendar = replace(calendar, hours=(opens, closes))
            case "grace_minutes":
                grace = value * MINUTE
    return FeedSample(feed.readings, calendar, aggregation, grace)


def _on_edges(calendar: Calendar, slot_minutes: int) -> tuple[time, time]:
    """The calendar's hours, widened to the edges of longer slots."""
    first, stop = (calendar.slot_minutes * end for end in (calendar.grid_span.start, calendar.grid_span.stop))
    start = calendar.day_start.hour * 60 + calendar.day_start.minute
    opens, closes = start + first - first % slot_minutes, start + stop + -stop % slot_minutes
    return time(*divmod(opens % 1440, 60)), time(*divmod(closes % 1440, 60))


def _as_text(hours: tuple[time, time]) -> list[str]:
    return [moment.isoformat("seconds" if moment.second else "minutes") for moment in hours]
