from datetime import date, time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from fpcb_stream.days.calendar import Calendar
from fpcb_stream.settings import SeriesSettings

SPRING, SUMMER, AUTUMN = (date(2026, *day).toordinal() for day in [(3, 29), (6, 1), (10, 25)])


def clock_times(day, **keys):
    calendar = SeriesSettings(timezone="Europe/Paris", slot_minutes=60, **keys).calendar
    return [calendar.local(edge).hour for edge in calendar.slots(day).edges]


@pytest.mark.parametrize("day", [SPRING, SUMMER, AUTUMN])
def test_hours_follow_the_wall_clock(day):
    assert clock_times(day, hours=["07:00", "10:00"]) == [7, 8, 9, 10]
    assert clock_times(day, hours=["22:00", "24:00"]) == [22, 23, 0]


def test_hours_may_cross_midnight_and_a_change_of_the_clocks():
    night = {"day_start": "12:00", "hours": ["23:00", "04:00"]}
    assert clock_times(SUMMER, **night) == [23, 0, 1, 2, 3, 4]
    assert clock_times(SPRING - 1, **night) == [23, 0, 1, 3, 4]
    assert clock_times(AUTUMN - 1, **night) == [23, 0, 1, 2, 2, 3, 4]


def test_the_day_itself_stays_whole():
    calendar = SeriesSettings(hours=["07:00", "19:00"]).calendar
    assert (calendar.grid_size, calendar.grid_span, calendar.grid_slot(time(8))) == (24, slice(14, 38), 2)
    assert calendar.whole_day == Calendar()
    assert (calendar.start(SUMMER), calendar.end(SUMMER)) == tuple(Calendar().slots(SUMMER).edges[[0, -1]])


@settings(max_examples=300, derandomize=True)
@given(
    st.sampled_from([SPRING - 1, SPRING, AUTUMN - 1, AUTUMN]),
    st.sampled_from([0, 5, 24]),
    st.integers(0, 47),
    st.integers(1, 48),
)
def test_the_slots_of_any_hours_are_a_run_of_the_whole_days(day, day_start, first, count):
    start, opens, closes = (
        time(half_hour % 48 // 2, half_hour % 2 * 30)
        for half_hour in (day_start, day_start + first, day_start + min(first + count, 48))
    )
    calendar = Calendar("Europe/Paris", start, 30, (opens, closes))
    slots, whole = calendar.slots(day), calendar.whole_day.slots(day)
    rows = np.searchsorted(whole.edges, slots.edges)

    assert (whole.edges[rows] == slots.edges).all() and (np.diff(rows) == 1).all()
    assert (whole.grid_index[rows[:-1]] == slots.grid_index + calendar.grid_span.start).all()
    assert abs(len(slots) - calendar.grid_size) <= 2
    assert slots.to_grid(np.ones(len(slots))).shape == (calendar.grid_size,)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"hours": ["22:00", "06:00"]}, 'set day_start = "22:00"'),
        ({"hours": ["07:10", "19:00"]}, "07:10:00 is not the edge of a 30-minute slot"),
        ({"hours": ["07:00", "07:00"]}, "different times"),
        ({"hours": "07:00-19:00"}, "two local times"),
        ({"hours": [7, 19]}, "hours"),
        ({"valid_range": [5, 5]}, "low below high"),
        ({"valid_range": [5]}, "the lowest and the highest"),
        ({"max_gap_minutes": 0}, "max_gap_minutes"),
    ],
)
def test_impossible_settings_say_why(keys, reason):
    with pytest.raises(ValidationError, match=reason):
        SeriesSettings(**keys)


def test_the_new_keys_survive_being_stored():
    keys = {"hours": ["07:00", "24:00"], "valid_range": [0, 9], "max_gap_minutes": 90, "aggregate": "hold"}
    stored = SeriesSettings.model_validate_json(SeriesSettings(**keys).model_dump_json())
    assert (stored.calendar, stored.aggregation) == (
        SeriesSettings(**keys).calendar,
        SeriesSettings(**keys).aggregation,
    )
