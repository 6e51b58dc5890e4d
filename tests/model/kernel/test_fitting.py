"""The kernel's reading of a table, its cleaning of recent days, and ARH-RKHS, beside plain numpy."""

from itertools import product

import numpy as np
import pytest

from fpcb_stream.model import DayContext, ModelConfig
from fpcb_stream.model.basis import knot_shares, rkhs_basis, smoother
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.arh_rkhs import BASES, RIDGES, ArhRkhs
from fpcb_stream.model.recent import without_stuck_days
from tests.model.curves import MONDAY

PRIOR = np.array([0.17, -0.04, 0.09, 0.38, 0.11, 0.01, 0.11, -0.02, 0.49, 0.16, -0.06, 0.15, 0.11])


def history_of(curves):
    history = History(ModelConfig(slots=curves.shape[1], weekend=(5, 6)))
    for row, curve in enumerate(curves):
        history.put(curve, DayContext(MONDAY + row))
    return history


def noisy_days(days, slots):
    noise = np.random.default_rng(slots).normal(size=(days, slots))
    return 10 + np.sin(np.arange(slots) / 3) + noise + 0.6 * np.roll(noise, 1, axis=0)


def without_spikes(days):
    rank = min(3, len(days) // 4)
    low, high = np.sort(days.min(axis=1))[rank], np.sort(days.max(axis=1))[-1 - rank]
    clipped = days.clip(2 * low - high, 2 * high - low)
    cleaned = np.vstack([np.where(clipped == days, days, np.median(days, axis=0))[:-1], clipped[-1]])
    return cleaned if len(days) > 3 else days


def regressors(curves, row):
    """Return the mean, variance, surprise, and the operator's and the pointwise regressors of this row."""
    rows, slots = np.arange(max(row - 29, 0), row), curves.shape[1]
    days, age, rest = without_spikes(curves[rows]), row - 1 - rows, rows % 7 >= 5
    mean = days[-28:].mean(axis=0)
    days, alike = days - mean, rest == (row % 7 >= 5)

    def average(weights, otherwise=0 * mean):
        return weights @ days / weights.sum() if weights.any() else otherwise

    like_yesterday, like_today = average((rest == rest[-1]) & (age > 0)), average(alike & (age < 28))
    last_week, alike_lately = average((age % 7 == 0) & (age > 0), like_yesterday), average(alike * 0.78**age)
    surprise, evening = days[-1] - (like_yesterday + last_week) / 2, days[-1, -1]
    pointwise = np.broadcast_arrays(
        *(days[-1], last_week, average(age % 7 == 6, like_today), like_today, alike_lately),
        days[alike][-1] if alike.any() else 0,
        mean @ smoother(slots, slots / 16) - mean,
        days[-14:].max(axis=0),
        *(evening * np.exp(-12 * np.arange(slots) / slots), evening),
        *(surprise[-1], surprise[-slots // 6 :].mean(), surprise.mean()),
    )
    coarse, variance = rkhs_basis(slots, *BASES[1]) / np.sqrt(slots), (days**2).mean()
    others = [
        *average(0.78**age) @ coarse[:, :6],
        *alike_lately @ coarse[:, :8],
        *(evening, evening - days[-1, -1 - slots // 12]),
        *np.append(np.arange(8) == row % 7, 1) * np.sqrt(variance),
    ]
    return mean, variance, (surprise**2).mean(), days[-1], others, pointwise


def reference_forecast(curves, bases):
    """Fit every basis and ridge on its own, from all the pairs of days."""
    count, slots = len(curves) - 2, curves.shape[1]
    parts = zip(*(regressors(curves, row) for row in range(2, len(curves) + 1)), strict=True)
    means, variances, surprises, yesterdays, others, pointwise = map(np.array, parts)
    targets = curves[2:] - means[:-1]
    weights = np.minimum(np.arange(2, len(curves)) / 14, 1) / (
        variances[:-1] + 0.3 * (targets**2).mean(axis=1)
    )
    fits = []
    for basis, ridge in product(bases, RIDGES):
        columns = np.hstack([yesterdays @ basis / np.sqrt(slots), others])
        weighted, penalty = columns[:-1].T * weights, ridge * weights @ surprises[:-1] / count
        solver = np.linalg.solve(weighted @ columns[:-1] + penalty * np.eye(len(weighted)), weighted)
        hat = columns @ solver
        residual = weights @ ((targets - hat[:-1] @ targets) ** 2).sum(axis=1)
        fits.append((residual / (count - 1.4 * hat.trace()) ** 2, hat[-1] @ targets))
    smooth = min(fits, key=lambda fit: fit[0])[1]

    shares, youth = knot_shares(slots), 80 / count
    gram = np.einsum("ks,d,dis,djs->kij", shares, weights, pointwise[:-1], pointwise[:-1])
    cross = np.einsum("ks,d,dis,ds->ki", shares, weights, pointwise[:-1], targets)
    one_day = gram.trace(axis1=1, axis2=2) / (13 * count) + 1e-9

    def solve(gram, cross, pull, prior):
        return np.linalg.solve(gram + pull * np.eye(13), cross + pull * prior)

    pooled = solve(gram.sum(axis=0), cross.sum(axis=0), (1 + youth) * one_day.sum(), PRIOR)
    pulls = (8 + youth) * (one_day + 1e-3 * one_day.mean())
    at_knots = np.array([solve(*each, pooled) for each in zip(gram, cross, pulls, strict=True)])
    return means[-1] + 0.6 * smooth + 0.4 * (at_knots.T @ shares * pointwise[-1]).sum(axis=0)


@pytest.mark.parametrize("slots", [5, 23, 48])
def test_the_forecast_is_that_of_regressions_fitted_one_by_one(slots):
    curves = noisy_days(90, slots)
    curves[[40, 80, 89], 2:4] += [60, -60]
    history = history_of(curves)
    predictor = ArhRkhs(ModelConfig(slots=slots))
    predictor.rebuild(history)
    design = predictor._design
    nested = rkhs_basis(slots, *design.bases[-1]) @ design.nesting

    np.testing.assert_allclose(
        predictor.forecast(history, [DayContext(MONDAY + 90)]).curve,
        reference_forecast(curves, [nested[:, :size] for size in design.sizes]),
        rtol=1e-9,
    )


def test_the_gaps_of_usable_days_are_interpolated():
    curves, slots = noisy_days(40, 24), np.arange(24)
    curves[np.random.default_rng(0).random(curves.shape) < 0.2] = np.nan
    history, observed = history_of(curves), np.isfinite(curves)

    np.testing.assert_array_equal(history.observed, observed)
    np.testing.assert_array_equal(history.usable, observed.sum(axis=1) >= 18)
    for row in history.window_rows():
        curves[row] = np.interp(slots, slots[observed[row]], curves[row, observed[row]])
    np.testing.assert_allclose(history.curves, curves)


def test_a_flat_day_is_stuck_unless_it_comes_weekly():
    curves = noisy_days(100, 24)
    curves[:-1] *= np.random.default_rng(0).choice([1, 0.012, 0.008, 0], (99, 1), p=[0.85, 0.05, 0.05, 0.05])
    curves[[50, 57]] = 0
    ranges = np.ptp(curves, axis=1)
    flat = np.pad(ranges < 0.01 * np.sort(ranges)[25], 7)
    stuck = flat[7:-7] & ~flat[:-14] & ~flat[14:]

    assert 0 < stuck.sum() < flat.sum()
    np.testing.assert_array_equal(without_stuck_days(history_of(curves)).usable, ~stuck)
