"""A day that is too little measured to be usable still tells the next band where the series is."""

import numpy as np
import pytest

from fpcb_stream.model import DayContext
from tests.model.curves import MONDAY, ordinary_days, walk, width

DAYS, PARTIAL = 60, 6


def rising(observed_slots):
    """The series climbs during its last days, of which only the first slots are measured."""
    curves = ordinary_days(DAYS + 1)
    curves[-1 - PARTIAL :] += np.arange(1, PARTIAL + 2)[:, None]
    curves[-1 - PARTIAL : -1, observed_slots:] = np.nan
    return curves


def test_the_forecast_follows_partial_days_and_nothing_is_learned_from_them():
    curves = rising(12)

    band, blind = (walk(each)[1][DAYS] for each in (curves, rising(0)))

    assert np.abs(band.forecast - curves[-1]).mean() < 0.7 * np.abs(blind.forecast - curves[-1]).mean()
    assert (band.history_days, band.warnings) == (DAYS - PARTIAL, blind.warnings)


def test_a_few_readings_and_excluded_days_count_for_nothing():
    def excluding(row):
        return DayContext(MONDAY + row, excluded=DAYS - PARTIAL <= row < DAYS)

    blind = walk(rising(0))[1][DAYS]

    for bands in (walk(rising(3))[1], walk(rising(12), excluding)[1]):
        np.testing.assert_allclose(bands[DAYS].upper, blind.upper)


def test_an_error_code_in_a_partial_day_does_not_widen_the_band():
    curves = rising(12)
    usual = walk(curves)[1]
    curves[-2, 11] = 65535

    assert width(walk(curves)[1], [DAYS]) == pytest.approx(width(usual, [DAYS]), rel=0.1)
