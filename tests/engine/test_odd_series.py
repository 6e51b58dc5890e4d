"""Whatever a sensor sends, every day gets finite, nested bands."""

import numpy as np
import pytest

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import backtest
from fpcb_stream.settings import SeriesSettings
from tests.inline import instant

SPELLS = {
    "noise": lambda rng, size: rng.normal(size=size),
    "zero": lambda rng, size: np.zeros(size),
    "constant": lambda rng, size: np.full(size, 0.1),
    "switch": lambda rng, size: rng.random(size) < 0.3,
    "rain": lambda rng, size: rng.exponential(size=size) * (rng.random(size) < 0.02),
    "ramp": lambda rng, size: np.arange(size),
    "huge": lambda rng, size: 1e14 * rng.normal(size=size),
    "tiny": lambda rng, size: 1e-14 * rng.normal(size=size),
    "offset": lambda rng, size: 1e9 + 1e-3 * rng.normal(size=size),
    "silent": lambda rng, size: np.full(size, np.nan),
    "patchy": lambda rng, size: np.where(rng.random(size) < 0.22, np.nan, rng.normal(size=size)),
}


def spells(rng):
    kinds = rng.choice(list(SPELLS), 6)
    values = np.concatenate([SPELLS[kind](rng, rng.integers(12, 300)) for kind in kinds]).astype(float)
    seen = np.flatnonzero(np.isfinite(values))
    return Readings.from_rows(instant("2026-01-01T00:00Z") + 3_600_000 * seen, values[seen])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_bands_are_finite_and_nested(seed):
    rng = np.random.default_rng(seed)
    options = {
        "transform": ["none", "none", "sqrt", "log1p", "auto"],
        "window_days": [3, 10, 365],
        "horizon_days": [1, 2],
        "update_times": [[], ["01:00"], ["23:00"]],
        "covariates": [[], ["other"]],
        "lower_limit": [None, 0],
        "sigma": [None, None, 0.01],
    }
    keys = {key: values[rng.integers(len(values))] for key, values in options.items()}
    settings = SeriesSettings(slot_minutes=60, warmup_days=3, bootstrap=30, **keys)
    covariates = {"other": (settings, spells(rng))}

    messages = backtest("odd", settings, spells(rng), covariates)

    bands = [message for message in messages if message.type in ("band", "update")]
    assert bands
    for band in bands:
        edges = [*(b.lower for b in reversed(band.bands)), band.forecast, *(b.upper for b in band.bands)]
        assert (np.diff(edges, axis=0) >= 0).all()
