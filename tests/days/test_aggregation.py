import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import Readings

NAN = np.nan
EDGES = np.array([0, 60, 120]) * MINUTE


def slots(by_minute, kind="mean", stamp="start", step=15, **limits):
    readings = Readings.from_rows([minute * MINUTE for minute in by_minute], list(by_minute.values()))
    return Aggregation(kind, stamp, step * MINUTE, **limits).into_slots(readings, EDGES)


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


@pytest.mark.parametrize("kind", ["mean", "sum", "last", "counter"])
def test_no_readings_give_no_values(kind):
    assert_allclose(slots({}, kind).values, [NAN, NAN])
