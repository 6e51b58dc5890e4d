"""Blends the forecasts that use the covariates with the plain one, by how each has fared.

There are four candidates: the plain forecast, the informed one, and each of those after the regression. The
network is told of all four, and of their records, so it can go further towards any of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model import kernel
from fpcb_stream.model.covariates.regression import corrected, fit_regression
from fpcb_stream.model.residuals import Errors
from fpcb_stream.model.task import Task

# The columns of each candidate's errors. A day without covariates has only the first.
ERROR_COLUMNS = ("error", "informed_error", "regressed_error", "regressed_informed_error")
# A candidate's weight goes as its mean error to minus this power, which is half reached after these days.
_POWER, _POWER_DAYS = 30.0, 20
_KEPT = np.array([[0.99], [0.85]])  # of a day's weight in the long record, and in the short one


class Blend(NamedTuple):
    """The candidates for one day, on the model's scale, and what is known of them."""

    candidates: FloatArray  # (candidates, slots)
    weights: FloatArray  # (candidates,)
    records: FloatArray  # (2, candidates): logarithms of mean errors over the blend's, by each of `_KEPT`
    days: int  # that the records rest on
    errors: Errors  # those that these weights would have given
    regression: State
    lead: int

    @property
    def forecast(self) -> FloatArray:
        return np.asarray(self.weights @ self.candidates)


def blend(task: Task, lead: int, regression: State, errors_in: Callable[[str], Errors]) -> Blend:
    """Return the blend for a task that has an outlook. Changes nothing.

    Parameters
    ----------
    lead
        How many days the task's day lies after the last whole one.
    regression
        That of the track's last blend. It is fitted again when it is out of date.
    errors_in
        Gives the track's errors in one of `ERROR_COLUMNS`.
    """
    assert task.outlook is not None
    history, (plain, *others) = task.history, map(errors_in, ERROR_COLUMNS)
    rows, places = others[0].rows, np.searchsorted(plain.rows, others[0].rows)
    errors = np.array([plain.values[places], *(other.values for other in others)])
    # A fit holds for one response, and for a week at most.
    basis = [task.outlook.response_day, (history.last_day - task.outlook.response_day) // 7]
    if regression.get("basis") != basis:
        kept = np.isfinite(history.covariates[rows, 0, 0])  # an amendment may have taken them away
        forecasts = history.curves[rows[kept]] - errors[:2, kept]
        regression = fit_regression(history, lead, rows[kept], forecasts)
        regression = regression and regression | {"basis": basis}

    weights, records = np.full(len(errors), 1 / len(errors)), np.zeros((2, len(errors)))
    if len(rows):
        sizes = np.abs(errors).mean(axis=2)
        # Each day counts against its own errors too, so that no wild day decides.
        scales = sizes.mean(axis=0) + sizes[:, -60:].mean() + 1e-300
        fading = _KEPT ** np.arange(len(rows))[::-1] / scales
        means = np.log(fading @ sizes.T + 1e-6)
        weights = np.exp((means[0].min() - means[0]) * _POWER * len(rows) / (len(rows) + _POWER_DAYS))
        weights /= weights.sum()
        blended = np.tensordot(weights, errors, 1)
        records = means - np.log(fading @ np.abs(blended).mean(axis=1) + 1e-6)[:, None]
        if len(rows) >= kernel.PROXY_DAYS:
            plain = Errors(rows, blended)
        else:  # the days without covariates make up the number
            plain.values[places] = blended
    candidates = _candidates(task, lead, regression, task.outlook.covariates, task.outlook.forecast)
    return Blend(candidates, weights, records, len(rows), plain, regression, lead)


def moves(task: Task, blended: Blend) -> FloatArray:
    """Return how far each covariate moved the blend from where its usual values would put it."""
    assert task.outlook is not None
    outlook, plain, forecasts = task.outlook, task._replace(forecast=blended.candidates[0]), []
    for index, departure in enumerate(outlook.departures):
        covariates = outlook.covariates.copy()
        covariates[-1, index] = outlook.usual[index]
        candidates = _candidates(
            plain, blended.lead, blended.regression, covariates, outlook.forecast - departure
        )
        forecasts.append(blended.weights @ candidates)
    return np.asarray(blended.forecast - forecasts)


def _candidates(
    task: Task, lead: int, regression: State, ahead: FloatArray, informed: FloatArray
) -> FloatArray:
    both = np.array([task.forecast, informed]).clip(*task.limits)
    return np.concatenate([both, corrected(regression, task.history, lead, ahead, both).clip(*task.limits)])
