"""The checks that every predictor must pass with every band: calibrated, uncalibrated and as in the paper."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.forecaster import Forecaster
from fpcb_stream.model.history import DayContext
from fpcb_stream.model.registry import BANDS, PREDICTORS

SLOTS = 24
FIRST_DAY = 738_000
MODES = {
    "calibrated": {},
    "uncalibrated": {"calibrate": False},
    "paper": {"preset": "paper", "sigma": 10.0, "dimension": 4},
}
BASE = ModelConfig(slots=SLOTS, levels=(0.5, 0.8), warmup_days=3, window_days=10, bootstrap=30, lower_limit=0)


def configs(pairs):
    return pytest.mark.parametrize(
        "config",
        [
            pytest.param(
                replace(BASE, predictor=predictor, band=band, **keys), id=f"{predictor}+{band}-{mode}"
            )
            for (predictor, band), (mode, keys) in product(pairs, MODES.items())
        ],
    )


every_pair = configs(product(PREDICTORS, BANDS))
every_predictor = configs((predictor, "mes") for predictor in PREDICTORS)
# Each predictor and each band at least once.
every_part = configs(
    [(predictor, "mes") for predictor in PREDICTORS] + [("arh-rkhs", band) for band in BANDS if band != "mes"]
)


def daily_curves(days, seed=0):
    rng = np.random.default_rng(seed)
    wave = 3 + 2 * np.sin(np.linspace(0, 2 * np.pi, SLOTS))
    return np.maximum(wave + rng.normal(size=(days, 1)) + rng.normal(scale=0.3, size=(days, SLOTS)), 0)


def copied(state):
    """As a store would return it, which fails for anything but arrays and JSON values."""
    if isinstance(state, dict):
        assert all(isinstance(key, str) for key in state)
        return {key: copied(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [copied(value) for value in state]
    if isinstance(state, np.ndarray):
        return state.copy()
    assert state is None or isinstance(state, bool | int | float | str)
    return state


def restarted(forecaster):
    fresh = Forecaster(forecaster.config)
    fresh.history.load(copied(forecaster.history.dump()))
    fresh.load_fit(copied(forecaster.dump_fit()))
    fresh.load_calibration(copied(forecaster.dump_calibration()))
    return fresh


def run(config, curves, horizon=1, between_steps=lambda forecaster: forecaster):
    forecaster, bands = Forecaster(replace(config, horizon_days=horizon)), []
    for day, curve in enumerate(curves, FIRST_DAY):
        forecaster.learn(curve, DayContext(day))
        forecaster = between_steps(forecaster)
        if forecaster.ready:
            bands.append(forecaster.forecast(horizon))
            forecaster = between_steps(forecaster)
    assert bands
    return bands


def assert_sound(band, config):
    assert band.lower.shape == band.upper.shape == (len(config.levels), SLOTS)
    edges = np.vstack([band.lower[::-1], band.forecast, band.upper])
    assert np.isfinite(edges).all()
    assert (np.diff(edges, axis=0) >= 0).all(), "nested about the forecast"
    assert edges.min() >= config.lower_limit


@every_pair
def test_bands_are_sound_and_survive_a_restart_at_every_step(config):
    curves = daily_curves(13)
    curves[5] = np.nan
    curves[8, 3:6] = np.nan

    bands = run(config, curves)

    for band, again in zip(bands, run(config, curves, between_steps=restarted), strict=True):
        assert_sound(band, config)
        for edge in ("forecast", "lower", "upper"):
            np.testing.assert_array_equal(getattr(band, edge), getattr(again, edge))
    last = bands[-1]
    assert last.method == f"{config.predictor}+{config.band}"
    assert 0.01 < (last.upper - last.lower)[-1].mean() < 100
    calibrates = config.calibrate and config.preset != "paper"
    assert last.calibrated == (calibrates, calibrates)
    assert ("uncalibrated" in last.warnings) != calibrates


@every_part
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_flat_history_is_forecast_as_flat(config, value):
    for band in run(replace(config, bootstrap=10), np.full((7, SLOTS), value)):
        assert_sound(band, config)
        # The paper's basis does not quite hold a constant.
        np.testing.assert_allclose(band.forecast, value, rtol=0.2 if config.preset == "paper" else 1e-6)


@every_predictor
@pytest.mark.parametrize("horizon", [2, 7])
def test_later_horizons_are_sound(config, horizon):
    for band in run(config, daily_curves(12), horizon):
        assert_sound(band, config)


@every_predictor
def test_days_with_no_neighbours_are_enough(config):
    curves = daily_curves(10)
    curves[1::2] = np.nan
    for band in run(config, curves):
        assert_sound(band, config)


@every_part
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_any_unit_is_sound(config, unit):
    for band in run(config, unit * daily_curves(7)):
        assert_sound(band, config)
        assert 0.1 * unit < band.forecast.mean() < 30 * unit
