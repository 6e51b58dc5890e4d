"""The fast bootstrap and MES against plain, slow versions."""

import numpy as np
import pytest

from fpcb_stream.model import ModelConfig
from fpcb_stream.model.basis import rkhs_basis
from fpcb_stream.model.bootstrap import estimation_errors, resample
from fpcb_stream.model.predictors.arh.operator import Operator
from fpcb_stream.model.predictors.arh.regressors import regressors
from fpcb_stream.model.shapes import mes
from fpcb_stream.model.shapes.base import Replicates
from tests.model.curves import SLOTS, ordinary_days


def test_estimation_errors_match_those_of_refitting_every_replicate():
    rng, curves, ridge = np.random.default_rng(0), ordinary_days(130), 3.0
    kinds = np.arange(len(curves) + 1) % 7
    known = [
        regressors(curves[row - 29 : row], kinds[row - 29 : row], kinds[row])._replace(variance=1, surprise=1)
        for row in range(29, len(curves) + 1)
    ]
    targets = curves[29:] - [each.mean for each in known[:-1]]
    operator = Operator(ModelConfig(slots=SLOTS, dimension=6, ridge=ridge))
    for each, target in zip(known[:-1], targets, strict=True):
        operator.add(each, target, 1)
    forecast, leverage = operator.fit().apply(known[-1])

    design = np.array([operator.design_row(each) for each in known])
    past, today = design[:-1], design[-1]

    def refit(targets):
        return np.linalg.solve(past.T @ past + ridge * np.eye(len(today)), past.T @ targets)

    fitted = past @ refit(targets)
    residuals = targets - fitted - (targets - fitted).mean(axis=0)
    slow = np.array([today @ refit(fitted + rng.choice(residuals, len(past))) for _ in range(4000)])
    fast = estimation_errors(residuals, leverage, 40_000, rng)

    np.testing.assert_allclose(forecast, today @ refit(targets), atol=1e-9)
    np.testing.assert_allclose(np.cov(fast.T), np.cov(slow.T), atol=0.1 * slow.var(axis=0).max())
    assert np.abs(fast.mean(axis=0)).max() < 0.03 * slow.std()


def test_each_day_is_drawn_within_one_of_its_expected_number_of_times():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(50))

    counts = np.bincount(resample(weights, 300, rng), minlength=50)

    assert np.abs(counts - 300 * weights).max() < 1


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


def test_the_outline_averages_each_stratums_outermost_kept_replicates(errors):
    expected = np.zeros((2, SLOTS))
    for stratum in (errors[:200], errors[200:]):
        kept = slow_densest(stratum, mes.KEPT_SHARE)
        count = round(mes.TAIL_SHARE * len(kept))
        for slot in range(SLOTS):
            values = sorted(kept[:, slot])
            expected[:, slot] += (
                np.mean([values[:count], values[-count:]], axis=1) * len(stratum) / len(errors)
            )
    kernel = np.exp(-0.5 * (np.subtract.outer(range(SLOTS), range(SLOTS)) / mes.SMOOTHING_HOURS) ** 2)

    outline = mes.Mes().outline(Replicates(np.zeros(SLOTS), errors, strata=(200,), slot_hours=1))

    np.testing.assert_allclose(np.vstack(outline), expected @ kernel / kernel.sum(axis=0), rtol=1e-5)


def test_outliers_rank_last_among_more_replicates_than_are_compared():
    points = np.random.default_rng(0).normal(size=(5000, 4))
    points[1::500] += 30 * np.random.default_rng(1).normal(size=(10, 4))

    assert set(np.argsort(mes.local_entropy_order(points))[-10:]) == set(range(1, 5000, 500))
