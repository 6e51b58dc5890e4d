"""After a fault or a change, bands are back to their usual width, and hold their days."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from tests.model.curves import SLOTS, coverage, ordinary_days, walk, walk_on, width

FAULT = 100
SECOND_WEEK_ON = range(FAULT + 10, FAULT + 45)


@cache
def walk_to(row):
    return walk(ordinary_days(SECOND_WEEK_ON.stop)[:row])


def bands_of(curves):
    """As `walk` gives. The ordinary days before a fault are learned once for all the tests."""
    ordinary = ordinary_days(len(curves))
    alike = next(row for row in (FAULT, FAULT - 50, 0) if np.array_equal(curves[:row], ordinary[:row]))
    return walk_on(*deepcopy(walk_to(alike)), curves, alike)[1]


@pytest.fixture(scope="module")
def usual():
    return bands_of(ordinary_days(SECOND_WEEK_ON.stop))


def spike(curves):
    curves[FAULT, 9] = 1e9


def spike_at_midnight(curves):
    curves[FAULT, -1] = -1e9


def wild_day(curves):
    curves[FAULT] *= 1000


def flat_spell(curves):
    curves[FAULT : FAULT + 3] = 0


def jump(curves):
    curves[FAULT:] += 100


def jump_at_noon(curves):
    curves[FAULT, SLOTS // 2 :] -= 15
    curves[FAULT + 1 :] -= 15


def small_shift(curves):
    curves[FAULT:] += 2


def long_gap(curves):
    curves[FAULT - 50 : FAULT] = np.nan


def long_gap_and_jump(curves):
    long_gap(curves)
    jump(curves)


@pytest.mark.parametrize(
    "fault",
    [
        spike,
        spike_at_midnight,
        wild_day,
        flat_spell,
        jump,
        jump_at_noon,
        small_shift,
        long_gap,
        long_gap_and_jump,
    ],
)
def test_bands_recover(fault, usual):
    curves = ordinary_days(SECOND_WEEK_ON.stop)
    fault(curves)

    bands = bands_of(curves)

    assert width(bands, SECOND_WEEK_ON[:7]) < 1.6 * width(usual, SECOND_WEEK_ON[:7])
    assert width(bands, SECOND_WEEK_ON) < 1.6 * width(usual, SECOND_WEEK_ON)
    assert coverage(bands, curves, SECOND_WEEK_ON)[1] >= 0.8


def test_after_a_long_gap_and_a_new_level_bands_hold_most_of_the_next_month():
    held = []
    for seed in range(4):
        curves = ordinary_days(SECOND_WEEK_ON.stop, seed)
        long_gap_and_jump(curves)
        held.append(coverage(walk(curves)[1], curves, SECOND_WEEK_ON)[1])

    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("factor", [0.01, 100])
def test_bands_follow_a_change_of_unit(factor, usual):
    curves = ordinary_days(SECOND_WEEK_ON.stop)
    curves[FAULT:] *= factor
    later = SECOND_WEEK_ON[10:]

    bands = bands_of(curves)

    assert width(bands, later) < 2 * factor * width(usual, later)
    assert coverage(bands, curves, later)[1] >= 0.8


def test_a_series_that_was_constant_gets_bands_once_it_moves(usual):
    curves = ordinary_days(SECOND_WEEK_ON.stop)
    curves[:FAULT] = 20
    later = SECOND_WEEK_ON[10:]

    bands = walk(curves)[1]

    assert coverage(bands, curves, range(14, FAULT)).min() == 1
    assert coverage(bands, curves, later)[1] >= 0.8
    assert width(bands, later) < 3 * width(usual, later)


def test_a_site_that_closes_on_sundays_is_not_taken_for_stuck():
    curves = ordinary_days(70)
    curves[6::7] = 0

    bands = walk(curves)[1]

    assert not any(band.warnings for row, band in bands.items() if row > 7)  # the first time, it may be
    assert np.abs(bands[69].forecast).max() < 2


def test_a_band_without_its_yesterday_is_wider_and_still_holds():
    curves = ordinary_days(300)
    curves[40::4] = np.nan
    after_gaps, others = range(41, 300, 4), range(43, 300, 4)

    bands = walk(curves)[1]

    assert all(bands[row].warnings == ("no_usable_yesterday",) for row in after_gaps)
    early = [
        np.mean([(bands[row].upper - bands[row].lower)[1, :4] for row in rows])
        for rows in (after_gaps, others)
    ]
    assert early[0] > 1.03 * early[1]
    assert coverage(bands, curves, after_gaps)[1] >= 0.85
