"""What each band method promises when its replicates follow the day's true law."""

import numpy as np
import pytest
from scipy.stats import norm

from fpcb_stream.model import registry
from fpcb_stream.model.shapes.base import Replicates

LEVELS = (0.8, 0.95)


def walks(count, seed):
    return 10 + np.random.default_rng(seed).normal(size=(count, 24)).cumsum(axis=1)


def shape(band, curves):
    method = registry.load(registry.BANDS[band])()
    return method.shape(Replicates(np.full(24, 10.0), curves), LEVELS, np.random.default_rng(0))


def inside(band):
    lower, upper = shape(band, walks(2000, seed=1))
    days = walks(4000, seed=2)[:, None]
    return (lower <= days) & (days <= upper)


@pytest.mark.parametrize("band", ["gp", "conformal"])
def test_simultaneous_bands_hold_their_share_of_whole_days(band):
    # Three standard errors of the draws and the test days together.
    np.testing.assert_allclose(inside(band).all(axis=2).mean(axis=0), LEVELS, atol=0.035)


@pytest.mark.parametrize("band", ["mbd", "rpd", "l2"])
def test_a_hull_holds_about_its_share_or_more_and_drops_outliers(band):
    curves = walks(1000, seed=1)
    curves[:20] += 100

    assert (inside(band).all(axis=2).mean(axis=0) > np.array(LEVELS) - 0.025).all()
    assert shape(band, curves).upper.max() < 50


def test_pointwise_intervals_hold_their_share_of_readings_and_too_few_days():
    hits = inside("pointwise")

    np.testing.assert_allclose(hits.mean(axis=(0, 2)), LEVELS, atol=0.02)
    assert (hits.all(axis=2).mean(axis=0) < np.array(LEVELS) - 0.15).all()


def test_the_gaussian_band_of_independent_slots_is_sidaks():
    curves = 10 + np.random.default_rng(0).normal(size=(5000, 24))

    lower, upper = shape("gp", curves)

    expected = norm.ppf((1 + np.array(LEVELS) ** (1 / 24)) / 2)
    np.testing.assert_allclose((upper - lower).mean(axis=1) / 2, expected, rtol=0.02)
