"""The model on the oddest series and settings that it allows. test_sanitizers.py runs these again."""

import numpy as np
import pytest

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from fpcb_stream.model.changes import ChangeLog, Days, follow_changes
from fpcb_stream.model.history import History
from fpcb_stream.model.table import DayTable, day_columns
from tests.model.curves import MONDAY, ordinary_days, restarted, walk

LARGEST = 1e18  # a larger reading is refused
FAULTS = [
    lambda rng, curves: np.nan * curves,
    lambda rng, curves: 0 * curves,
    lambda rng, curves: 0 * curves + 7,
    lambda rng, curves: 0 * curves + curves[0],
    lambda rng, curves: -curves,
    lambda rng, curves: 1.5 * curves,
    lambda rng, curves: 1000 * curves,
    lambda rng, curves: 1e-320 * curves,
    lambda rng, curves: rng.choice([-LARGEST, LARGEST], curves.shape),
    lambda rng, curves: np.where(rng.random(curves.shape) < 0.2, np.nan, curves),
    lambda rng, curves: np.where(rng.random(curves.shape) < 0.03, LARGEST, curves),
    lambda rng, curves: np.where(rng.random(curves.shape) < 0.95, 0, curves),
]
SETTINGS = {
    "slots": [1, 2, 3, 7, 8, 17],
    "window_days": [3, 8, 30, 365],
    "bootstrap": [10, 11, 100],
    "horizon_days": [1, 1, 1, 2],
    "levels": [(0.9,), (1e-9, 0.5, 1 - 1e-9)],
    "quantiles": [(), (1e-9, 0.5, 0.51, 1 - 1e-9)],
    "thresholds": [(), (0.0, LARGEST)],
    "lower_limit": [None, 0.0],
    "upper_limit": [None, None, 1.0],
    "covariate_count": [0, 0, 1, 3],
    "slot_minutes": [None, None, 1],
    "transform": ["none", "none", "none", "auto"],
    "dimension": [None, None, 1, 100],
    "ridge": [None, None, 0.0],
    "weekend": [None, (), (0, 1, 2, 3, 4, 5)],
    "calibrate": [True, True, True, False],
}


def odd_curves(rng, days, slots):
    """A noisy wave of any size, in which runs of days have one fault or another."""
    curves = 10.0 ** rng.choice([-200, -9, 0, 0, 15]) * rng.normal(
        3 + np.sin(np.arange(slots)), 0.1, (days, slots)
    )
    for first in rng.integers(days, size=rng.integers(6)):
        run = curves[first : first + rng.choice([1, 2, 6, 30])]
        run[:] = rng.choice(FAULTS)(rng, run)
    return curves.clip(-LARGEST, LARGEST)


def odd_contexts(rng, days, config):
    covariates = np.stack([odd_curves(rng, days, config.slots) for _ in range(3)], axis=1)
    covariates = covariates[:, : config.covariate_count]
    offsets = (
        rng.choice([-12, 0, 0.5, 14], days // 20 + 1).repeat(20) if rng.random() < 0.3 else [None] * days
    )
    weights = np.resize([2.0, 0, 1], config.slots)
    return [
        DayContext(
            MONDAY + row,
            special=rng.random() < 0.05,
            excluded=rng.random() < 0.03,
            covariates=covariates[row] if covariates.size and np.isfinite(covariates[row]).all() else None,
            day_types=["match"] * (rng.random() < 0.03),
            utc_offset=offsets[row],
            slot_weights=weights if rng.random() < 0.05 else None,
        )
        for row in range(days)
    ]


def assert_sound(band, config):
    edges = np.array([*band.lower[::-1], band.forecast, *band.upper])
    for curves in (edges, band.quantiles):
        assert np.isfinite(curves).all() and (np.diff(curves, axis=0) >= 0).all()
        assert ((config.limits[0] <= curves) & (curves <= config.limits[1])).all()
    for ranges in filter(None, (band.total, band.peak, band.running_total)):
        assert np.isfinite([ranges.forecast, *ranges.lower, *ranges.upper]).all()
    assert all(0 <= chance <= 1 for chance in band.exceedance)


def live(seed, days, banded_days, **settings):
    """Learn an odd series, and check its bands and updates on the last days."""
    rng, config = np.random.default_rng(seed), ModelConfig(**settings)
    forecaster, contexts = Forecaster(config), odd_contexts(rng, days + config.horizon_days, config)
    curves = odd_curves(rng, days, config.slots).clip(*config.limits)
    for row in range(days - banded_days):
        forecaster.history.put(curves[row], contexts[row])
    if days > banded_days:
        forecaster.refit()
    for row in range(days - banded_days, days):
        ahead, bands = contexts[row : row + config.horizon_days], []
        if len(forecaster.history.window_rows()):
            bands = [forecaster.issue(ahead[:horizon]) for horizon in range(1, len(ahead) + 1)]
        if bands and config.slots > 1 and row % 3 == 0:
            forecaster.expect_updates(bands[0])
            bands += forecaster.update_days(ahead, curves[row, : rng.choice([1, config.slots - 1])])
        for band in filter(None, bands):
            assert_sound(band, config)
        forecaster.fit(curves[row], contexts[row])
        forecaster.calibrate()
    return forecaster


@pytest.mark.parametrize("seed", range(20))
def test_an_odd_series_has_sound_bands_under_any_settings(seed):
    rng = np.random.default_rng(seed)
    settings = {key: values[rng.integers(len(values))] for key, values in SETTINGS.items()}

    forecaster = live(seed, days=rng.choice([10, 10, 50, 120]), banded_days=10, **settings)

    table, stored = forecaster.history.table, restarted(forecaster).history.table
    for name, *_ in table.columns:
        np.testing.assert_array_equal(stored[name], table[name])


@pytest.mark.parametrize("seed", range(12))
def test_an_odd_series_has_only_changes_that_lie_within_it(seed):
    rng, slots = np.random.default_rng(seed), SETTINGS["slots"][seed // 2]
    curves, covariates = odd_curves(rng, 120, slots), np.nan_to_num(odd_curves(rng, 120, slots))[:, None]
    curves[70:] *= 1.5
    usable, kinds = np.isfinite(curves).all(axis=1), np.arange(120) % 7 // 5

    follow_changes(log := ChangeLog(), Days(0, curves, usable, kinds, covariates[:, : seed % 2], 24 / slots))

    for change in log.changes:
        assert 0 <= change.since <= change.found < 120 and change.first_slot < slots >= change.slots
        assert np.isfinite([change.size, change.usual, change.excess]).all()


@pytest.mark.parametrize(
    "days, settings",
    [
        (3, {"slots": 1440}),
        (3700, {"slots": 2, "window_days": 3660}),
        (9, {"slots": 2, "bootstrap": 100_000}),
    ],
)
def test_the_largest_settings_give_sound_bands(days, settings):
    config = ModelConfig(**{"bootstrap": 10} | settings)
    table = DayTable(day_columns(config.slots, 0), MONDAY, days)
    table["curve"] = np.random.default_rng(0).normal(size=(days, config.slots))
    forecaster = Forecaster(config, History(config, table))
    forecaster.refit()

    band = forecaster.issue([DayContext(MONDAY + days)])

    assert_sound(band, config)
    assert band.history_days == min(days, 3660)


def test_a_step_up_from_next_to_nothing_is_no_change_of_unit():
    curves = ordinary_days(30)
    curves[:20] *= 1e-320

    forecaster, bands = walk(curves, bootstrap=10, warmup_days=28)

    assert not forecaster.head.repairs.changes
    assert_sound(bands[29], forecaster.config)
