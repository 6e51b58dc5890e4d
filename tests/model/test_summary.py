"""The day's total, its peak and the thresholds' chances."""

import numpy as np
import pytest

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from tests.model.curves import MONDAY, SLOTS, ordinary_days, restarted, walk

DAYS = range(40, 440)
THRESHOLDS = (24.0, 25.5, 27.0)


@pytest.fixture(scope="module")
def walked():
    curves = ordinary_days(DAYS.stop)
    return curves, walk(curves, thresholds=THRESHOLDS)[1]


@pytest.mark.parametrize(("name", "measure"), [("total", np.sum), ("peak", np.max)])
def test_ranges_hold_their_levels(walked, name, measure):
    curves, bands = walked
    ranges = [getattr(bands[row], name) for row in DAYS]
    lower, upper = np.array([[each.lower, each.upper] for each in ranges]).swapaxes(0, 1)
    outcomes = measure(curves[DAYS], axis=1)[:, None]

    np.testing.assert_allclose(
        ((lower <= outcomes) & (outcomes <= upper)).mean(0), [0.8, 0.9, 0.95], atol=0.03
    )
    assert (np.diff(np.column_stack([lower[:, ::-1], [each.forecast for each in ranges], upper])) >= 0).all()
    assert not any(getattr(bands[8], name).calibrated)
    assert all(ranges[0].calibrated)


def test_thresholds_are_passed_as_often_as_is_said(walked):
    curves, bands = walked
    chances = np.array([bands[row].exceedance for row in DAYS])
    passed = curves[DAYS].max(axis=1)[:, None] > THRESHOLDS

    assert (np.diff(chances) <= 0).all()
    for low, high in ((0, 0.2), (0.2, 0.8), (0.8, 1)):
        these = (low <= chances) & (chances <= high)
        assert passed[these].mean() == pytest.approx(chances[these].mean(), abs=0.05)


def test_the_peak_is_expected_where_it_comes(walked):
    assert {walked[1][row].peak_slot for row in DAYS} <= set(range(3, 9))


def test_a_repeated_hour_counts_twice_and_a_skipped_one_not_at_all():
    curves = ordinary_days(30)
    curves[:, 2] += 50
    forecaster = walk(curves)[0]

    none, once, twice = (
        forecaster.forecast(
            1, [DayContext(MONDAY + 30, slot_weights=np.where(np.arange(SLOTS) == 2, count, 1))]
        )
        for count in range(3)
    )

    assert twice.total.forecast - once.total.forecast == pytest.approx(once.forecast[2], rel=0.03)
    assert once.total.forecast - none.total.forecast == pytest.approx(once.forecast[2], rel=0.03)
    assert (once.peak_slot, once.peak.forecast > 60) == (2, True)
    assert none.peak_slot != 2 and none.peak.forecast < 30


def test_nothing_passes_a_stated_limit():
    curves = np.minimum(ordinary_days(40), 24)

    band = walk(curves, upper_limit=24, thresholds=(10.0, 24.0))[1][39]

    assert 23.9 < band.peak.upper[-1] <= 24
    assert band.exceedance == (1, 0)


def test_the_chance_of_a_rare_load_is_near_its_frequency():
    runs = np.random.default_rng(0).random(300) < 0.25
    curves = np.zeros((300, SLOTS))
    curves[runs, 18:21] = 7.2

    bands = walk(curves, lower_limit=0, thresholds=(2.0, 5.0))[1]

    chances = np.mean([bands[row].exceedance for row in range(100, 300)], axis=0)
    np.testing.assert_allclose(chances, runs[100:].mean(), atol=0.1)


def test_the_mean_and_the_first_running_total_follow_from_the_total(walked):
    band = walked[1][99]

    assert band.running_total == band.total
    np.testing.assert_allclose(np.multiply(band.mean.upper, SLOTS), band.total.upper)


@pytest.fixture(scope="module")
def wandering():
    """A level that wanders, so that a forecast's errors on later days go together."""
    curves = ordinary_days(260)[:, ::4] + np.random.default_rng(1).normal(size=(260, 1)).cumsum(axis=0)
    forecaster, ranges = Forecaster(ModelConfig(slots=6, bootstrap=200, horizon_days=3)), {}
    for row, curve in enumerate(curves):
        if forecaster.ready:
            ranges[row] = [forecaster.forecast(horizon) for horizon in (1, 2, 3)][-1].running_total
        forecaster.learn(curve)
    return curves, forecaster, ranges


def test_a_running_total_holds_its_levels(wandering):
    curves, _, ranges = wandering
    rows = range(30, len(curves) - 2)

    totals = np.array([[curves[row : row + 3].sum()] for row in rows])
    lower, upper = np.array([[ranges[row].lower, ranges[row].upper] for row in rows]).swapaxes(0, 1)

    np.testing.assert_allclose(((lower <= totals) & (totals <= upper)).mean(0), [0.8, 0.9, 0.95], atol=0.06)
    assert not any(ranges[10].calibrated) and all(ranges[rows[-1]].calibrated)


def test_samples_are_paths_across_the_days(wandering):
    first, second = (wandering[1].samples(horizon) for horizon in (1, 2))

    assert first.shape == second.shape == (200, 6)
    assert np.corrcoef(first.sum(axis=1), second.sum(axis=1))[0, 1] == pytest.approx(0.5**0.5, abs=0.15)


def test_a_running_total_is_the_same_whatever_was_forecast_before_it(wandering):
    in_turn, alone = restarted(wandering[1]), restarted(wandering[1])
    in_turn.forecast(1, [DayContext(261, special=True)])
    in_turn.forecast(2)

    assert in_turn.forecast(3).running_total == alone.forecast(3).running_total
