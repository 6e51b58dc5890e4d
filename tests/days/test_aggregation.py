from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpcb_stream.days.aggregation import Aggregation, Kind
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings

NAN = np.nan
EDGES = np.array([0, 60, 120]) * MINUTE


def readings(by_minute):
    return Readings.from_rows([minute * MINUTE for minute in by_minute], list(by_minute.values()))


def slots(by_minute, kind="mean", stamp="start", step=15, clock=120, **keys):
    return Aggregation(kind, stamp, step * MINUTE, **keys).into_slots(
        readings(by_minute), EDGES, clock * MINUTE
    )


@pytest.mark.parametrize(("kind", "expected"), [("mean", 2.5), ("sum", 10), ("last", 4)])
def test_a_slot_needs_three_quarters_of_its_readings(kind, expected):
    assert_allclose(slots({0: 1, 15: 2, 30: 3, 45: 4, 60: 9, 75: 9}, kind).values, [expected, NAN])


def test_a_sum_is_scaled_for_a_lost_reading():
    assert_allclose(slots({0: 2, 15: 2, 45: 2}, "sum").values, [8, NAN])


def test_an_end_stamp_belongs_to_the_slot_before():
    assert_allclose(slots({0: 9, 60: 1, 120: 2}, stamp="end", step=60).values, [1, 2])


def test_readings_are_clamped_before_they_are_averaged():
    assert_allclose(slots({0: -8, 15: 2, 30: 2, 45: 50}, lower_limit=0, upper_limit=4).values, [2, NAN])


def test_a_withdrawn_instant_does_not_count():
    values, withdrawn = slots({0: NAN, 60: 3}, step=60)
    assert_allclose(values, [NAN, 3])
    assert withdrawn.tolist() == [True, False]


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ({0: 100, 60: 103, 120: 110}, [3, 7]),
        ({-10: 99, 10: 101, 70: 107, 130: 113}, [6, 6]),  # read off the hour
        ({0: 100, 60: 103, 90: 104, 120: 2, 180: 4}, [3, NAN]),  # a reset hides the rise before it
        ({0: 100, 60: 99.9, 120: 101, 180: 102}, [0, 1]),  # jitter is no reset
        ({0: 100, 120: 110}, [NAN, NAN]),  # nothing says how the ten were shared
    ],
)
def test_a_counter_gives_its_increase(shown, expected):
    assert_allclose(slots(shown, "counter", step=60).values, expected, atol=1e-9)


@pytest.mark.parametrize("kind", get_args(Kind))
def test_no_readings_give_no_values(kind):
    assert_allclose(slots({}, kind).values, [NAN, NAN])


def test_the_limits_of_a_sum_apply_to_its_slots():
    by_minute = {0: -3, 15: 2, 30: 2, 45: 2, 60: 4, 75: 4, 90: 4, 105: 4}
    assert_allclose(slots(by_minute, "sum", lower_limit=1, upper_limit=10).values, [3, 10])


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    ("by_minute", "keys", "expected"),
    [
        ({0: 0, 20: 2000, 21: 2000, 22: 2000, 26: 0}, {}, [200, 0]),
        ({-1300: 7}, {}, [7, 7]),  # from the day before
        ({-1380: 7}, {}, [7, NAN]),  # a day has passed
        ({0: 4, 100: 8}, {"max_gap": 50 * MINUTE}, [4, NAN]),
        ({10: 4, 90: 8}, {}, [4, 6]),
        ({20: 4}, {}, [NAN, 4]),  # too little of the first slot is known
        ({0: 4}, {"clock": 119}, [4, NAN]),
        ({0: 4, 50: NAN, 65: 2}, {}, [4, 2]),
        ({-20: 4, -10: NAN}, {}, [NAN, NAN]),
        ({0: 4, 30: 999, 90: 2}, {"valid_range": (0, 100)}, [4, 3]),
        ({0: -10, 30: 4}, {"lower_limit": 0}, [2, 4]),
    ],
)
def test_a_held_slot_is_the_mean_over_time(by_minute, keys, expected, stamp):
    assert_allclose(slots(by_minute, "hold", stamp, **keys).values, expected)


def test_a_value_that_never_changes_is_held_exactly():
    assert slots(dict.fromkeys(range(0, 120, 7), 0.1), "hold").values.tolist() == [0.1, 0.1]


def test_a_withdrawal_voids_every_slot_until_the_next_value():
    assert slots({-30: 1, -20: NAN, 60: 3}, "hold").withdrawn.tolist() == [True, False]
    assert slots({0: 1, 30: NAN}, "hold").withdrawn.tolist() == [True, True]


def test_only_a_held_slot_is_finished_by_the_clock_alone():
    passed = {kind: Aggregation(kind, "start", MINUTE).has_passed(DAY, 0, DAY) for kind in get_args(Kind)}
    assert [kind for kind in passed if passed[kind]] == ["hold"]
    assert not Aggregation("hold", "start", MINUTE).has_passed(DAY, DAY, DAY - 1)


@pytest.mark.parametrize(("kind", "expected"), [("mean", 4), ("sum", 16), ("last", 6)])
def test_a_reading_outside_the_valid_range_is_missing(kind, expected):
    by_minute = {0: 2, 15: 4, 30: 6, 45: 85, 60: 1, 75: -999, 90: -999, 105: 1}
    assert_allclose(slots(by_minute, kind, valid_range=(0, 10), upper_limit=20).values, [expected, NAN])


@pytest.mark.parametrize("kind", get_args(Kind))
@pytest.mark.parametrize("by_minute", [{0: 1, 60: 4, 120: 9}, {0: 85, 60: 3, 120: 5}, {0: 2, 60: -999}])
def test_limits_can_be_applied_to_stored_slots(kind, by_minute):
    bounded = Aggregation(kind, "start", 60 * MINUTE, 1.5, 3.5, valid_range=(0, 10))
    stored = bounded.unbounded.into_slots(readings(by_minute), EDGES).values
    assert_allclose(bounded.bound(stored), bounded.into_slots(readings(by_minute), EDGES).values)


def test_a_mistyped_range_loses_no_stored_slot_and_a_right_one_still_filters_readings():
    mistyped, right = (Aggregation("mean", "start", 60 * MINUTE, valid_range=(0, top)) for top in (1, 50))
    assert_allclose(mistyped.unbounded.into_slots(readings({0: 20, 60: 22}), EDGES).values, [20, 22])
    assert_allclose(right.unbounded.into_slots(readings({0: 20, 1: 21, 2: 85}), EDGES).values, [20.5, NAN])


def test_a_mean_of_readings_at_the_end_of_the_range_is_valid():
    aggregation = Aggregation("mean", "start", 20 * MINUTE, valid_range=(0, 0.1))
    stored = aggregation.unbounded.into_slots(readings({0: 0.1, 20: 0.1, 40: 0.1}), EDGES).values
    assert aggregation.bound(stored)[0] == 0.1


def test_an_aggregation_with_nothing_to_leave_out_is_its_own_unbounded():
    aggregation = Aggregation("counter", "start", MINUTE, valid_range=(1, 9))
    assert aggregation.unbounded is aggregation


@pytest.mark.parametrize(
    ("kind", "step", "value", "clamped", "ignored"),
    [
        ("mean", 15, 7, True, False),
        ("hold", 15, 7, True, False),
        ("mean", 15, 70, False, True),
        ("sum", 60, 7, True, False),
        ("sum", 15, 7, False, False),
        ("net_counter", 60, 7, False, False),
    ],
)
def test_a_reading_counts_as_clamped_only_if_it_is(kind, step, value, clamped, ignored):
    aggregation = Aggregation(kind, "start", step * MINUTE, upper_limit=5, valid_range=(0, 10))
    assert (aggregation.clamps(value), aggregation.ignores(value)) == (clamped, ignored)
