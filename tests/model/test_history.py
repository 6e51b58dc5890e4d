import pickle
from dataclasses import fields, replace
from datetime import date

import numpy as np
import pytest

from fpcb_stream.model import DayContext, ModelConfig
from fpcb_stream.model.history import History
from fpcb_stream.model.table import DayTable
from tests.model.curves import MONDAY, SLOTS, WAVE, ordinary_days, through_storage

CONFIG = ModelConfig(slots=SLOTS, window_days=10, covariate_count=1)


def varied_context(row):
    return DayContext(
        MONDAY + row,
        special=row % 9 == 0,
        excluded=row % 13 == 0,
        covariates=None if row % 4 == 0 else WAVE[None] + row,
        day_types=["match"] * (row % 5 == 0) + ["month_end"] * (row % 3 == 0),
        utc_offset=5.75 + (row > 30),
        slot_weights=1.0 * (np.arange(SLOTS) != 2) if row in (2, 31) else None,
        forecast=WAVE - row if row % 2 else None,
    )


@pytest.mark.parametrize("order", [range(50), range(49, -1, -1)])
def test_what_was_put_comes_back_after_a_restart(order):
    curves, history = ordinary_days(50), History(CONFIG)
    curves[20, :3], curves[25, 2:] = np.nan, np.nan
    for row in order:
        history.put(curves[row], varied_context(row))

    history = History(CONFIG, through_storage(history.table))

    assert len(history) == history.capacity
    for day in range(history.first_day, history.last_day + 1):
        np.testing.assert_array_equal(history.observed_curve(day), curves[day - MONDAY])
        for field in fields(DayContext):
            put, got = (
                getattr(each, field.name) for each in (varied_context(day - MONDAY), history.context(day))
            )
            np.testing.assert_equal(got, put, err_msg=field.name)


def test_a_day_that_is_put_again_loses_what_it_had():
    history = History(CONFIG)
    history.put(WAVE, replace(varied_context(31), day_types=["match"]))
    history.put(WAVE, DayContext(MONDAY + 31))

    assert vars(history.context(MONDAY + 31)) == vars(DayContext(MONDAY + 31))


def test_a_first_day_of_a_type_leaves_earlier_days_without_it():
    history = History(CONFIG)
    for row, curve in enumerate(ordinary_days(20)):
        history.put(curve, DayContext(MONDAY + row))

    history.put(WAVE, varied_context(20))

    assert [history.context(MONDAY + row).day_types for row in (19, 20)] == [(), ("match",)]


def test_a_short_window_keeps_no_older_curves():
    history = History(CONFIG)
    for row, curve in enumerate(ordinary_days(60)):
        history.put(curve, DayContext(MONDAY + row))

    assert np.isfinite(history.table["curve"]).any(axis=1).sum() == history.capacity


def test_days_on_another_clock_borrow_the_hour_that_they_lack_from_their_neighbour():
    history, counted = History(CONFIG), np.arange(3.0 * SLOTS).reshape(3, SLOTS)
    for row, offset in enumerate((1, 1, 2)):
        history.put(counted[row], DayContext(MONDAY + row, utc_offset=offset))

    np.testing.assert_array_equal(history.curves[1:], [counted[1] - 1, counted[2]])
    np.testing.assert_array_equal(history.realign(counted[[1]], np.array([1]))[0, :3], [24, 24, 25])


def test_a_table_keeps_its_days_and_blanks_the_others_however_its_span_moves():
    table, random, kept = DayTable([("day", "<f8", ())]), np.random.default_rng(0), {}
    for step in range(300):
        first = table.first_day + int(random.choice([-40, -2, 0, 1, 1, 1, 3, 40]))
        days = range(first, first + int(random.integers(25, 35)))
        table.span(days[0], days[-1])
        table = [table, table.copy(), pickle.loads(pickle.dumps(table))][step % 20 // 9 * (step % 2)]
        kept = {day: kept.get(day, np.nan) for day in days}
        np.testing.assert_array_equal(table.data.view(float)[:, 0], list(kept.values()))
        kept[days[-1]] = step
        table.put(days[-1], "day", np.float64(step))


def test_a_context_takes_a_date():
    assert DayContext(date.fromordinal(MONDAY), True).day == MONDAY
