import tomllib

import numpy as np
import pytest

from fpcb_stream.days.advice import advise
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.clock_advice import advise_on_clock
from fpcb_stream.days.readings import Readings
from fpcb_stream.settings import SeriesSettings
from tests.days.feeds import HOUR, START, curves, every, home, hour_of, meter, on_change, sun

DAYS = 8


def advice_for(feed, **keys):
    settings = SeriesSettings(**keys)
    return advise(Readings.from_rows(*feed), settings.calendar, settings.aggregation, settings.grace_minutes)


def steady(minutes):
    return every(minutes, DAYS), home(every(minutes, DAYS))


def cumulative(minutes, power=home):
    return every(minutes, DAYS), meter(every(minutes, DAYS), power(every(minutes, DAYS)))


def where(feed, kept):
    times, values = feed
    return times[kept(times)], values[kept(times)]


def between(feed, opens, closes):
    return where(feed, lambda times: (hour_of(times) - opens) % 24 < (closes - opens) % 24)


def jittered(feed, seconds):
    return feed[0] + np.random.default_rng(0).integers(-seconds, seconds, len(feed[0])) * 1000, feed[1]


def lossy(feed, share):
    return where(feed, lambda times: np.random.default_rng(0).random(len(times)) > share)


def daily_total():
    times, shown = cumulative(30)
    return times, shown - shown[np.arange(len(times)) // 48 * 48]


def bursts():
    times = (every(30, DAYS)[:, None] + MINUTE * np.array([0, 5, 5.5, 6, 6.5, 7, 7.5, 8])).ravel()
    return times, np.resize([0, 900, 910, 905, 890, 900, 903, 0], len(times))


def at_random(minutes):
    times = START + np.random.default_rng(0).integers(0, DAYS * DAY, round(DAYS * 1440 / minutes))
    return times, home(times)


HOLD, COUNTER = {"aggregate": "hold"}, {"aggregate": "counter"}
NEEDS = {
    "solar on change": (on_change(every(5, DAYS), sun(every(5, DAYS)).round(3)), {}, HOLD),
    "a thermostat on change": (
        on_change(every(1, DAYS), np.round(2 * np.sin(every(1, DAYS) / 1e7))),
        {},
        HOLD,
    ),
    "bursts": (bursts(), {}, HOLD),
    "random and dense": (at_random(2), {}, HOLD),
    "random and sparse": (at_random(90), {}, HOLD),
    "jitter across the edges": (jittered(steady(30), 60), {}, HOLD),
    "every three hours": (steady(180), {}, HOLD),
    "every other day": (steady(2880), {}, HOLD | {"max_gap_minutes": 3180}),
    "hourly": (steady(60), {}, {"slot_minutes": 60}),
    "slower than was said": (steady(10), {"reading_minutes": 1}, {"reading_minutes": 10}),
    "slower than the slots": (
        steady(15),
        {"slot_minutes": 5, "reading_minutes": 1},
        {"slot_minutes": 15, "reading_minutes": 15},
    ),
    "opening hours": (between(steady(30), 7, 19), {}, {"hours": ["07:00", "19:00"]}),
    "opening hours, abroad": (
        between(steady(5), 7, 19),
        {"timezone": "Asia/Kolkata"},
        {"day_start": "12:30", "hours": ["12:30", "00:30"]},
    ),
    "hourly opening hours": (
        between(steady(60), 9, 17),
        {},
        {"slot_minutes": 60, "hours": ["09:00", "17:00"]},
    ),
    "hourly, with hours set": (
        between(steady(60), 9, 17),
        {"hours": ["09:30", "16:30"]},
        {"slot_minutes": 60, "hours": ["09:00", "17:00"]},
    ),
    "a night shift": (between(steady(30), 22, 6), {}, {"day_start": "22:00", "hours": ["22:00", "06:00"]}),
    "a meter": (cumulative(30), {}, COUNTER),
    "a meter that is summed": (cumulative(5, sun), {"aggregate": "sum"}, COUNTER),
    "a daily total": (daily_total(), {}, COUNTER),
    "a net meter": (cumulative(30, lambda t: home(t) - 1.3 * sun(t)), {}, {"aggregate": "net_counter"}),
    "a net meter as a counter": (
        cumulative(30, lambda t: home(t) - sun(t)),
        COUNTER,
        {"aggregate": "net_counter"},
    ),
    "an hourly meter that sleeps": (
        jittered(between(cumulative(60), 6, 23.5), 60),
        {},
        COUNTER | {"slot_minutes": 60, "max_gap_minutes": 480},
    ),
    "a meter in opening hours": (between(cumulative(30), 8, 17.1), COUNTER, {"hours": ["08:00", "17:00"]}),
    "a meter read every four hours": (cumulative(240), COUNTER, {"max_gap_minutes": 300}),
    "a hold that is too short": (steady(180), HOLD | {"max_gap_minutes": 60}, {"max_gap_minutes": 240}),
}


@pytest.mark.parametrize(("feed", "keys", "expected"), NEEDS.values(), ids=NEEDS)
def test_following_the_advice_fills_the_days_and_ends_the_advice(feed, keys, expected):
    advised = {}
    for advice in advice_for(feed, **keys):
        advised |= tomllib.loads(advice.line)

    assert advised == expected
    assert advice_for(feed, **keys | advised) == []
    assert np.isfinite(curves(*feed, DAYS - 1, **keys | advised)[1:]).mean() > 0.95


ORDINARY = {
    "steady": (steady(30), {}),
    "fast": (jittered(steady(1), 3), {}),
    "a tenth lost": (lossy(steady(30), 0.1), {}),
    "fast, with a fifth lost": (lossy(steady(1), 0.2), {}),
    "an outage": (where(steady(30), lambda t: abs(t - START - 3.4 * DAY) > 2.1 * DAY), {}),
    "one night so far": (where(between(steady(30), 7, 19), lambda t: t < START + 2 * DAY), {}),
    "zeros all night": ((every(30, DAYS), sun(every(30, DAYS))), {}),
    "a morning's rise": ((every(5, 1)[72:140], sun(every(5, 1))[72:140].cumsum()), {}),
    "constant": ((every(30, DAYS), np.ones(DAYS * 48 + 1)), {}),
    "a clean meter": (cumulative(15), COUNTER),
    "two readings": (([START, START + DAY], [1, 2]), {}),
    "none": (([], []), {}),
}


@pytest.mark.parametrize(("feed", "keys"), ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_feed_gets_no_advice(feed, keys):
    assert advice_for(feed, **keys) == []


@pytest.mark.parametrize(
    ("feed", "keys", "reason"),
    [
        (steady(30), {"valid_range": [100, 4000]}, "100% of the readings are outside valid_range"),
        ((every(30, 1), np.full(49, np.nan)), {}, "marked invalid"),
        (at_random(90), {"aggregate": "sum"}, "cannot warm up. Send an amount for every interval"),
    ],
)
def test_a_series_that_no_setting_would_warm_up_says_why(feed, keys, reason):
    (advice,) = advice_for(feed, **keys)
    assert reason in str(advice) and not advice.settings


def clock_advice(offsets, apart=10 * MINUTE, **keys):
    settings = SeriesSettings(**keys)
    samples = [(START + row * apart, START + row * apart + offset) for row, offset in enumerate(offsets)]
    return advise_on_clock(samples, settings.calendar, settings.aggregation, settings.grace_minutes)


def test_readings_from_before_1970_get_no_advice_either():
    times, values = steady(30)

    assert not advice_for((times - 25_000 * DAY, values))


def test_a_clock_an_hour_ahead_is_taken_for_a_zone():
    advice = clock_advice([HOUR - 900, HOUR, HOUR - 400, 0, HOUR + 300])
    assert "60 min ahead" in advice.text and 'timezone = "+01:00"' in advice.text
    assert SeriesSettings(**advice.settings).calendar.local(START).hour == 1


def test_the_zone_is_reckoned_from_the_series_own():
    assert 'timezone = "-05:00"' in clock_advice([-6 * HOUR] * 5, timezone="Europe/Paris").text


def test_readings_that_are_steadily_late_get_a_longer_grace():
    assert clock_advice([-100 * MINUTE] * 5).settings == {"grace_minutes": 120}


def test_a_clock_some_minutes_ahead_must_be_corrected():
    advice = clock_advice([11 * MINUTE] * 5)
    assert "11 min ahead" in advice.text and not advice.settings


@pytest.mark.parametrize(
    ("offsets", "apart"),
    [
        ([-2000, 1500, -300, 0, 900], MINUTE),
        ([-31 * MINUTE] * 6, 30 * MINUTE),  # sent when its interval has ended
        ([-DAY + row * HOUR for row in range(8)], 50),  # a backlog
        ([-HOUR + row * 20_000 for row in range(8)], 50),  # a fast feed's backlog
        ([HOUR] * 2, MINUTE),
    ],
)
def test_a_right_clock_gets_no_advice(offsets, apart):
    assert clock_advice(offsets, apart) is None
