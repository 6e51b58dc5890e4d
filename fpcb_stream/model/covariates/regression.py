"""A regression of the forecast's errors on the covariates, which makes up for what their response cannot do.

The response is added to a forecast, whatever its level. Here the series is put on the scale of its normal
scores, on which the effects on a skewed or a bounded series are nearer to adding up. The columns, which
kernel/regression.c makes, also hold the covariates' lags and products.
"""

from statistics import NormalDist

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model import kernel
from fpcb_stream.model.basis import knot_shares
from fpcb_stream.model.history import History

# The constants were chosen by mean absolute error on the training series that have covariates.
_SCORES = np.linspace(-2.5, 2.5, 11)
_SHARES = [NormalDist().cdf(score) for score in _SCORES]
_LINEAR_SHARE = 0.2  # of the scale, so that values which seldom differ are not pulled far apart
_BENDS = (0.25, 0.75, 0.5, 0.92)  # the quantiles that regression.c names
_KNOTS = 5  # times of day with coefficients of their own
_POOLED_RIDGE, _KNOT_RIDGE = 4.0, 30.0  # in days: towards no correction, and towards the whole day's
_YOUNG_DAYS = 20.0  # with this many days of errors, both ridges are doubled
_KEPT = 0.997  # of a day's weight, from one day to the next
_FEWEST_DAYS, _MOST_DAYS = 3, 365
_MOST_SLOTS = 24  # that are fitted on; the errors of finer ones say little more
_MEAN_DAYS = 90  # by then a day has faded from the columns' recent means
_REACH = 0.5  # how far past the values seen a covariate is followed, as a share of their range
_LARGEST_CORRECTION = 1.0  # on the scale of scores, where the least value is 0 and the mean about 1


def fit_regression(history: History, lead: int, rows: IntArray, forecasts: FloatArray) -> State:
    """Return the regression's scales and coefficients, or nothing if there is too little to fit it on.

    Parameters
    ----------
    lead
        How many days ahead the forecasts were made.
    rows, forecasts
        Days with covariates, and their plain and informed forecasts: (2, rows, slots).
    """
    rows, forecasts = rows[-_MOST_DAYS:], forecasts[:, -_MOST_DAYS:]
    if len(rows) < _FEWEST_DAYS:
        return {}
    start, step = max(rows[0] - _MEAN_DAYS, 0), -(-forecasts.shape[2] // _MOST_SLOTS)
    kept = slice((forecasts.shape[2] - 1) % step, None, step)
    curves, covariates = (each[..., kept] for each in _days_from(history, start))
    known = np.isfinite(curves[:, 0] + covariates[:, 0, 0])
    if not (fit := _scales(curves[known], covariates[known])):
        return {}
    scores = _scored(fit, forecasts[..., kept])
    columns = _columns(fit, curves, covariates, lead, history.slot_hours * step, rows - start, scores)
    errors = _scored(fit, curves[rows - start]) - scores[0]

    # Weighing each error by its inverse size aims at the median, so that spikes do not rule the fit.
    sizes = np.abs(errors - (scores[1] - scores[0]) / 2)
    usual = (sizes.mean(axis=1, keepdims=True) + sizes.mean()) / 2 + 1e-6
    fading = _KEPT ** (rows[-1] - rows)[:, None]
    roots = np.sqrt(fading * usual.mean() / (usual + sizes)).astype(np.float32)
    by_slot = (np.concatenate([columns, errors[:, None]], axis=1) * roots[:, None]).transpose(2, 1, 0).copy()
    sums = np.tensordot(knot_shares(len(by_slot), _KNOTS), by_slot @ by_slot.mT, 1)
    # The last column is the informed forecast less the plain one, so a coefficient of 1 corrects that.
    size, days = columns.shape[1], float(fading.sum())
    plain_size = size - kernel.INFORMED_COLUMNS
    fit["coefficients"] = np.zeros((2, _KNOTS, size))
    fit["coefficients"][0, :, :plain_size] = _ridge(sums, np.zeros(plain_size), days, len(by_slot))
    fit["coefficients"][1] = _ridge(sums, np.eye(size)[-1], days, len(by_slot))
    return fit


def corrected(
    fit: State, history: History, lead: int, ahead: FloatArray, forecasts: FloatArray
) -> FloatArray:
    """Return the plain and the informed forecast, each with its regression's correction: (2, slots).

    Parameters
    ----------
    ahead
        The covariates of the days after the history, up to the one that is forecast.
    forecasts
        Those two, as they come.
    """
    if not fit:
        return forecasts
    curves, covariates = _days_from(history, max(len(history) - _MEAN_DAYS, 0))
    curves = np.concatenate([curves, np.full((len(ahead), curves.shape[1]), np.nan)])
    covariates, scores = np.concatenate([covariates, ahead]), _scored(fit, forecasts)
    last = np.array([len(curves) - 1])
    (columns,) = _columns(fit, curves, covariates, lead, history.slot_hours, last, scores[:, None])
    changes = (fit["coefficients"] @ columns * knot_shares(curves.shape[1], _KNOTS)).sum(axis=1)
    changes = (changes + scores[0] - scores).clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    # Taken as a difference, since a forecast may lie past the end of the scale.
    after, before = np.interp([scores + changes, scores], fit["scores"], fit["values"])
    return np.asarray(forecasts + after - before)


def _days_from(history: History, start: int) -> tuple[FloatArray, FloatArray]:
    """Return the curves and the covariates from this row on. An unusable day's curve is NaN."""
    covariates = history.realign(history.covariates[start:], np.arange(start, len(history)))
    return np.where(history.usable[start:, None], history.curves[start:], np.nan), covariates


def _scales(curves: FloatArray, covariates: FloatArray) -> State:
    """Return how the series and its covariates are scaled, or nothing if the series hardly ever varies."""
    values, ties = np.unique(np.quantile(curves, _SHARES), return_inverse=True)
    if values[-1] - values[0] <= 1e-9 * np.abs(values).max():
        return {}
    scores = (1 - _LINEAR_SHARE) * np.bincount(ties, _SCORES) / np.bincount(ties)
    scores += _LINEAR_SHARE * (values - values[0]) / curves.clip(values[0], values[-1]).std()
    scores = (scores - scores[0]) / (np.interp(curves, values, scores).mean() - scores[0] + 0.1)
    values, scores = (np.r_[4 * at[0] - 3 * at[1], at, 4 * at[-1] - 3 * at[-2]] for at in (values, scores))

    mean, spread = covariates.mean(axis=(0, 2)), covariates.std(axis=(0, 2))
    spread[spread <= 1e-9 * np.abs(mean)] = np.inf
    least, *bends, greatest = (np.quantile(covariates, [0, *_BENDS, 1], axis=(0, 2)) - mean) / spread
    reach = _REACH * (greatest - least)
    return {
        "values": values,
        "scores": scores,
        "covariates": np.array([mean, 1 / spread, least - reach, greatest + reach])[..., None],
        "bends": np.array(bends, dtype=np.float32),
    }


def _scored(fit: State, values: FloatArray) -> FloatArray:
    return np.asarray(np.interp(values, fit["values"], fit["scores"]), dtype=np.float32)


def _columns(
    fit: State,
    curves: FloatArray,
    covariates: FloatArray,
    lead: int,
    slot_hours: float,
    rows: IntArray,
    scores: FloatArray,
) -> FloatArray:
    """Return (rows, columns, slots), given the `scores` of those rows' two forecasts."""
    (mean, factor, least, greatest), (_, count, slots) = fit["covariates"], covariates.shape
    size = kernel.COLUMNS_OF_COVARIATE * count + count * (count - 1) // 2 + kernel.OWN_COLUMNS
    columns = np.empty((len(rows), size, slots), np.float32)
    kernel.regression_columns(
        lead=lead,
        slot_hours=slot_hours,
        curves=_scored(fit, curves),
        covariates=((covariates - mean) * factor).clip(least, greatest).astype(np.float32, order="C"),
        bends=np.ascontiguousarray(fit["bends"]),
        rows=rows,
        plain=scores[0],
        informed=scores[1],
        columns=columns,
    )
    return columns


def _ridge(sums: FloatArray, prior: FloatArray, days: float, slots: int) -> FloatArray:
    """Return each knot's coefficients of the first columns, as many as the `prior` has.

    `sums` holds each knot's products of the columns and, after them, the errors.
    """
    gram, cross = sums[:, : len(prior), : len(prior)], sums[:, : len(prior), -1]
    # A column that has hardly varied yet must not get a large coefficient.
    one_day = gram.sum(axis=0).diagonal() / days + 2e-4 * slots
    one_day *= 1 + _YOUNG_DAYS / days
    pull = _POOLED_RIDGE * one_day
    pooled = np.linalg.solve(gram.sum(axis=0) + np.diag(pull), cross.sum(axis=0) + pull * prior)
    pull = _KNOT_RIDGE * one_day / _KNOTS
    return np.asarray(np.linalg.solve(gram + np.diag(pull), (cross + pull * pooled)[..., None])[..., 0])
