"""The fast bootstrap and MES against plain, slow versions."""

import numpy as np
import pytest

from fpcb_stream.model import builder
from fpcb_stream.model.basis import rkhs_basis
from fpcb_stream.model.shapes import mes
from fpcb_stream.model.shapes.base import Replicates
from tests.model.curves import SLOTS, ordinary_days, walk


def test_the_bootstrap_and_mes_bend_the_band_towards_the_series_own_errors(monkeypatch):
    curves = ordinary_days(70)
    bent = walk(curves)[1][69]
    monkeypatch.setattr(mes, "KEPT_SHARE", 0.5)
    trimmed = walk(curves)[1][69]
    monkeypatch.setattr(builder, "BEND_POWER", 0)
    plain = walk(curves)[1][69]

    np.testing.assert_array_equal(bent.forecast, plain.forecast)
    for other in (trimmed, plain):
        assert 0.01 < np.abs((bent.upper - bent.forecast) / (other.upper - other.forecast) - 1).max() < 0.5


def slow_densest(errors, share):
    points = errors @ rkhs_basis(SLOTS, 50.0, 12)
    neighbours = round(np.sqrt(2 * len(points)))
    entropies = [
        np.mean(sorted(np.linalg.norm(points - point, axis=1))[1 : neighbours + 1]) for point in points
    ]
    return errors[np.argsort(entropies)[: int(np.ceil(share * len(points)))]]


@pytest.fixture
def errors():
    return np.random.default_rng(0).standard_t(4, size=(500, SLOTS)).cumsum(axis=1)


def test_the_band_is_the_hull_of_the_densest_replicates(errors):
    levels, forecast = (0.8, 0.95), np.full(SLOTS, 1e6)

    lower, upper = mes.Mes().shape(Replicates(forecast, forecast + errors), levels, np.random.default_rng(0))

    for row, level in enumerate(levels):
        kept = forecast + slow_densest(errors, level)
        np.testing.assert_array_equal([lower[row], upper[row]], [kept.min(axis=0), kept.max(axis=0)])


def test_the_outline_averages_the_outermost_replicates_but_for_the_least_dense(errors):
    errors[7] = 1e4
    kept = np.sort(slow_densest(errors, mes.KEPT_SHARE), axis=0)
    count = round(mes.TAIL_SHARE * len(kept))

    below, above = mes.Mes().outline(errors.T.astype(np.float32, order="C"))

    np.testing.assert_allclose([-below, above], [kept[:count].mean(0), kept[-count:].mean(0)], rtol=0.15)


def test_outliers_rank_last_among_more_replicates_than_are_compared():
    points = np.random.default_rng(0).normal(size=(5000, 4))
    points[1::500] += 30 * np.random.default_rng(1).normal(size=(10, 4))

    assert set(np.argsort(mes.local_entropy_order(points))[-10:]) == set(range(1, 5000, 500))
