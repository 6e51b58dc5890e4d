"""The kernel's response, regression columns and analogues, beside short numpy references."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fpcb_stream.model import DayContext, ModelConfig, kernel
from fpcb_stream.model.history import History
from fpcb_stream.model.network.features import describe
from fpcb_stream.model.residuals import Errors
from fpcb_stream.model.task import Task
from tests.model.curves import MONDAY


def fading(values, kept, axis=0):
    return lfilter([1], [1, -kept], values, axis) / lfilter([1], [1, -kept], np.ones_like(values), axis)


def smoothed(values, hours, start):
    kept = np.exp(-1 / hours)
    return start + lfilter([1 - kept], [1, -kept], values - start)


@pytest.mark.parametrize("slots", [1, 7, 48])
def test_the_response_is_piecewise_linear_in_each_covariate_and_its_last_hours(slots):
    rng = np.random.default_rng(slots)
    covariates, coefficients = 2 * rng.normal(size=(5, 2, slots)), rng.normal(size=(2, 10, slots))
    quantiles, effects = np.sort(rng.normal(size=(2, 6))), np.empty((5, 2, slots))
    covariates[3] = np.nan

    kernel.respond(
        slot_hours=0.5, covariates=covariates, quantiles=quantiles, coefficients=coefficients, effects=effects
    )

    least, span = quantiles[:, :1], np.ptp(quantiles, axis=1, keepdims=True)
    values, bends = (
        ((covariates - least) / span).clip(-0.5, 1.5),
        ((quantiles - least) / span).T[1:-1, :, None],
    )
    terms = [[each, *(each - bends[:, None]).clip(0)] for each in (values, fading(values, np.exp(-1 / 8), 2))]
    np.testing.assert_allclose(effects, np.einsum("kdcs,cks->dcs", np.concatenate(terms), coefficients))


@pytest.mark.parametrize(("slots", "lead"), [(1, 1), (24, 1), (13, 3)])
def test_the_regressions_columns_are_departures_from_the_means_of_earlier_days(slots, lead):
    rng, row = np.random.default_rng(slots), 19
    curves, covariates, bends, (plain, informed) = (
        rng.normal(size=shape).astype(np.float32)
        for shape in ((20, slots), (20, 2, slots), (4, 2), (2, 1, slots))
    )
    columns = np.empty((1, 2 * kernel.COLUMNS_OF_COVARIATE + 1 + kernel.OWN_COLUMNS, slots), np.float32)
    given = {"curves": curves, "covariates": covariates, "bends": bends, "plain": plain, "informed": informed}

    assert kernel.regression_columns(lead=lead, slot_hours=1, rows=np.array([row]), columns=columns, **given)

    def departure(values):
        return values[row] - fading(values, 0.85)[row - lead]

    def lags(values):
        week, hours = fading(values, 0.85)[row - lead], np.arange(1, slots + 1)
        last, means = values[row - lead] - week, [fading(values, kept)[row - lead] for kept in (0.6, 0.97)]
        return [last, *(last[-1] * np.exp(-hours / [[4], [16]])), values[row - 7] - week, *(means - week)]

    terms, others = [], []
    for own, bend in zip(covariates.swapaxes(0, 1), bends.T, strict=True):
        short, long = (smoothed(own.ravel(), hours, own[0, 0]).reshape(own.shape) for hours in (4, 24))
        forwards = smoothed(own, 2, own[:, :1])
        around, whole = (
            smoothed(forwards[:, ::-1], 2, forwards[:, -1:])[:, ::-1],
            0 * own + own.mean(1)[:, None],
        )
        bent = [(each - at).clip(0) for each, at in zip((own, own, short, short), bend, strict=True)]
        terms += map(departure, [own, short, long, around, whole, *bent])
        others += [*(departure(each) * (plain[0] - 1) for each in (own, short, bent[1]))]
        others += [departure(own) * fading(own, 0.97)[row - lead], *lags(own)]
    level, usual = np.full(slots, lags(curves)[0].mean()), fading(curves, 0.85)[row - lead]
    expected = [*terms, departure(covariates.prod(axis=1)), *others, *lags(curves), level]
    (gain,), (high,), (low,) = informed - plain, (informed - 1.3).clip(0), (0.65 - informed).clip(0)
    expected += [plain[0] - usual, high, low, gain * (plain[0] - 1), abs(gain), gain]
    np.testing.assert_allclose(columns[0], expected, atol=2e-5)


def test_analogues_weigh_earlier_errors_by_how_like_their_forecasts_were():
    rng, config = np.random.default_rng(0), ModelConfig(slots=24)
    forecasts, errors, history = 5 * rng.normal(size=(31, 24)), rng.normal(size=(30, 24)), History(config)
    for row, curve in enumerate(forecasts[:30] + errors):
        history.put(curve, DayContext(MONDAY + row))
    task = Task(history, DayContext(MONDAY + 30), forecasts[30], np.array(config.limits))

    features = describe(config, task, Errors(np.arange(30), errors))

    offsets, errors = (
        (forecasts[:30, :, None] - forecasts[30]) / features.unit,
        errors[..., None] / features.unit,
    )
    width, hours_apart = (
        0.25 * forecasts[:30].std() / features.unit + 0.5,
        abs(np.subtract.outer(*[range(24)] * 2)),
    )
    likeness = 0.99 ** np.arange(30)[::-1, None, None] / (1 + (offsets / width) ** 2) ** 3
    near = (1 - hours_apart / 2).clip(0)
    for first, weights in (
        (kernel.SLOT_THEN_ERROR_ABOVE, likeness * near),
        (kernel.SLOT_ANYTIME_ERROR_ABOVE, likeness),
    ):

        def mean(values, weights=weights):
            return (weights * values).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))

        sides = errors.clip(0), (-errors).clip(0)
        far = [mean(side**3) / (mean(side**2) + 1e-3) for side in sides]
        expected = [*map(mean, sides), *far, mean(offsets), np.sqrt(mean(offsets**2))]
        np.testing.assert_allclose(features.slots[first : first + 6], expected, rtol=1e-3, atol=1e-3)
