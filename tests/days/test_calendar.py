from datetime import date, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpcb_stream.days.calendar import MINUTE, Calendar, format_instant
from tests.inline import instant

AWKWARD_ZONES = [
    "UTC",
    "Europe/Paris",
    "America/Havana",
    "America/Santiago",
    "Australia/Lord_Howe",
    "Asia/Kathmandu",
    "Pacific/Apia",
    "Africa/Casablanca",
]


def day(text):
    return date.fromisoformat(text).toordinal()


@given(
    st.sampled_from(AWKWARD_ZONES),
    st.sampled_from([time(0), time(2, 30), time(6)]),
    st.sampled_from([5, 20, 30, 60]),
    st.integers(instant("2010-01-01T00:00Z"), instant("2030-01-01T00:00Z")),
)
def test_every_instant_lies_in_one_slot_of_its_day(zone, day_start, slot_minutes, moment):
    calendar = Calendar(zone, day_start, slot_minutes)
    slots = calendar.slots(calendar.day_of(moment))
    assert slots.edges[0] <= moment < slots.edges[-1]
    assert (np.diff(slots.edges)[:-1] == slot_minutes * MINUTE).all()
    assert 0 <= slots.grid_index.min() <= slots.grid_index.max() < calendar.grid_size


@pytest.mark.parametrize(
    ("zone", "day_start", "local_day", "start"),
    [
        ("America/Havana", time(0), "2026-03-08", "2026-03-08T05:00:00Z"),  # midnight is skipped
        ("America/Havana", time(0), "2026-11-01", "2026-11-01T04:00:00Z"),  # midnight comes twice
        ("Europe/Paris", time(2, 30), "2026-03-29", "2026-03-29T01:00:00Z"),
        ("Europe/Paris", time(2, 30), "2026-10-25", "2026-10-25T00:30:00Z"),
    ],
)
def test_a_skipped_or_repeated_start_takes_the_first_valid_instant(zone, day_start, local_day, start):
    assert format_instant(Calendar(zone, day_start).start(day(local_day))) == start


def test_a_half_hour_change_leaves_one_short_slot():
    slots = Calendar("Australia/Lord_Howe", slot_minutes=60).slots(day("2026-10-04"))
    assert (np.diff(slots.edges) // MINUTE).tolist() == [60] * 23 + [30]


def test_a_day_that_never_was_has_no_slots():
    assert len(Calendar("Pacific/Apia").slots(day("2011-12-30"))) == 0


def test_the_repeated_hour_is_averaged_on_the_grid_and_the_skipped_one_is_empty():
    paris = Calendar("Europe/Paris", slot_minutes=60)
    autumn, spring = paris.slots(day("2026-10-25")), paris.slots(day("2026-03-29"))
    assert autumn.to_grid(np.arange(25.0))[:4].tolist() == [0, 1, 2.5, 4]
    assert autumn.from_grid(np.arange(24.0))[:5].tolist() == [0, 1, 2, 2, 3]
    assert np.flatnonzero(np.isnan(spring.to_grid(np.arange(23.0)))).tolist() == [2]
