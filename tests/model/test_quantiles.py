"""Pointwise quantiles."""

import numpy as np
import pytest

from fpcb_stream.model import ModelConfig, builder
from tests.model.curves import SLOTS, ordinary_days, restarted, walk

SHARES = (0.005, 0.1, 0.33, 0.5, 0.9, 0.975)


def quantiles_of(curves, first_row, **keys):
    """(quantiles, days, slots), from `first_row` on."""
    bands = walk(curves, quantiles=SHARES, bootstrap=20, **keys)[1]
    return np.stack([bands[row].quantiles for row in range(first_row, len(curves))], axis=1)


def test_each_has_its_share_of_values_below_it_even_if_the_network_is_wrong(monkeypatch):
    run_network = builder.run_network

    def too_narrow_and_too_high(features):
        output = run_network(features)
        return output._replace(quantiles=0.7 * output.quantiles + 0.2)

    monkeypatch.setattr(builder, "run_network", too_narrow_and_too_high)
    curves = ordinary_days(450)

    quantiles = quantiles_of(curves, 250)

    assert (np.diff(quantiles, axis=0) >= 0).all()
    np.testing.assert_allclose((curves[250:] < quantiles).mean(axis=(1, 2)), SHARES, atol=0.035)


@pytest.mark.parametrize("keys", [{}, {"lower_limit": 0}, {"lower_limit": 0, "transform": "sqrt"}])
def test_nights_without_sun_are_zero_and_do_not_skew_the_days(keys):
    sun = np.maximum(-np.cos(np.arange(SLOTS) * np.pi / 12) - 0.1, 0)
    curves = sun * np.random.default_rng(0).uniform(0.3, 1, (150, SLOTS))

    quantiles = quantiles_of(curves, 30, **keys)

    assert quantiles.min() == 0 and (quantiles[..., sun == 0] == 0).mean() > 0.98
    below = (curves[30:] < quantiles)[..., sun > 0].mean(axis=(1, 2))
    np.testing.assert_allclose(below, SHARES, atol=0.04)


def test_they_change_no_band_and_survive_storage():
    curves = ordinary_days(20)
    kept, plain = walk(curves, quantiles=SHARES)[0], walk(curves)[0].forecast()

    band = restarted(kept).forecast()

    np.testing.assert_array_equal(band.quantiles, kept.forecast().quantiles)
    np.testing.assert_array_equal(band.upper, plain.upper)
    assert plain.quantiles.shape == (0, SLOTS)


@pytest.mark.parametrize("shares", [(0.9, 0.1), (0.5, 0.5), (0, 0.5), (50,), (float("nan"),)])
def test_shares_must_ascend_between_0_and_1(shares):
    with pytest.raises(ValueError, match="quantiles must ascend"):
        ModelConfig(quantiles=shares)
