"""A series' response to its covariates. Any predictor then forecasts what the response leaves over.

The response is piecewise linear in each covariate and in its last hours, and varies through the day. It is
refitted at least fortnightly, each time on those of the covariates that help.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model import kernel
from fpcb_stream.model.basis import knot_shares
from fpcb_stream.model.context import SPECIAL, DayContext
from fpcb_stream.model.history import History
from fpcb_stream.model.task import Outlook

_BENDS = (0.25, 0.5, 0.75, 0.92)  # quantiles of a covariate at which its response may bend
_TREND_DAYS = 10.0  # the width of the kernel that takes the season out
_RIDGE = 1.0  # in days
_YOUNG_DAYS = 60.0  # with this many days, the ridge is doubled
_FOLDS = 4  # runs of days, each left out in turn to see which covariates help
_FEWEST_DAYS = 7  # with fewer, there is no response
_LONGEST_WAIT_DAYS = 14  # between refits
_USUAL_DAYS = 28  # a covariate's usual value in a slot is its mean over so many days


def is_stale(response: State, history: History) -> bool:
    """Whether the response is due to be fitted again. A young one is, nearly every day."""
    return not response or history.last_day - response["day"] >= min(
        response["days"] // 8, _LONGEST_WAIT_DAYS
    )


def remainder(response: State, history: History) -> History:
    """Return the history less the response to each day's covariates. A day that lacks them is unusable."""
    covariates = history.realign(history.covariates, np.arange(len(history)))
    return history.with_curves(
        history.curves - _effects(response, covariates, history.slot_hours).sum(axis=1)
    )


def outlook(response: State, history: History, contexts: Sequence[DayContext], left: FloatArray) -> Outlook:
    """Return what the covariates say of the last of these days, given a forecast of the `remainder`."""
    rows, missing = (
        rows_with_covariates(history)[-_USUAL_DAYS:],
        np.full(history.covariates.shape[1:], np.nan),
    )
    usual = history.realign(history.covariates[rows], rows).mean(axis=0)
    ahead = np.array([missing if day.covariates is None else day.covariates for day in contexts], dtype=float)
    effects, usual_effects = _effects(response, np.array([ahead[-1], usual]), history.slot_hours)
    forecast = left + effects.sum(axis=0)
    return Outlook(forecast, ahead, usual, effects - usual_effects, response["slopes"], response["day"])


def rows_with_covariates(history: History) -> IntArray:
    """The usable days of the window that have all their covariates."""
    rows = history.window_rows()
    return np.compress(np.isfinite(history.covariates[rows, 0, 0]), rows)


def _effects(response: State, covariates: FloatArray, slot_hours: float) -> FloatArray:
    """Return each covariate's effect. Like the covariates, they are (days, covariates, slots)."""
    effects = np.empty(covariates.shape)
    kernel.respond(
        slot_hours=slot_hours,
        covariates=np.ascontiguousarray(covariates),
        quantiles=response["quantiles"],
        coefficients=response["coefficients"],
        effects=effects,
    )
    return effects


def fit_response(history: History) -> State:
    """Return the response on the window's days. It is empty if none of them has its covariates."""
    if not len(rows := rows_with_covariates(history)):
        return {}
    covariates, curves = history.realign(history.covariates[rows], rows), history.curves[rows]
    quantiles = np.quantile(covariates, [0, *_BENDS, 1], axis=(0, 2)).T.copy()
    (days, slots), count = curves.shape, covariates.shape[1] * kernel.RESPONSE_TERMS
    terms = np.empty((days, covariates.shape[1], kernel.RESPONSE_TERMS, slots))
    kernel.response_terms(
        slot_hours=history.slot_hours, covariates=covariates, quantiles=quantiles, terms=terms
    )
    coefficients = np.zeros((count, slots))
    if days >= _FEWEST_DAYS:
        # The season and the weekday are the predictor's business, so both sides are cleared of them.
        trend = np.exp(-np.minimum(0.5 * ((rows[:, None] - rows) / _TREND_DAYS) ** 2, 50))
        data = np.concatenate([terms.reshape(days, -1), curves], axis=1)
        data -= (trend / trend.sum(axis=0)).T @ data
        kinds = np.eye(SPECIAL + 1)[history.kinds(rows)]
        data -= kinds @ (kinds.T @ data / np.maximum(kinds.sum(axis=0), 1)[:, None])
        by_slot = data.reshape(days, count + 1, slots).transpose(2, 1, 0)
        sizes = np.abs(by_slot[:, -1]).max(axis=0)
        usual = 3 * np.quantile(sizes, 0.9)
        weights = (usual / np.maximum(sizes, usual or 1)) ** 2  # a wild day counts for little
        shares = knot_shares(slots)
        runs = zip(np.array_split(by_slot, _FOLDS, axis=2), np.array_split(weights, _FOLDS), strict=True)
        sums = np.array([np.tensordot(shares, run[:, :-1] * own @ run.mT, 1) for run, own in runs])
        ridge = _RIDGE * (1 + _YOUNG_DAYS / days)
        penalty = ridge * np.trace(sums.sum(axis=0), axis1=1, axis2=2).mean() / count / days + 1e-9
        used = _helpful_terms(sums, penalty, covariates.shape[1])
        coefficients[used] = _solve(sums.sum(axis=0), penalty, used).T @ shares
    coefficients = coefficients.reshape(terms.shape[1:])
    response: State = {
        "day": history.last_day,
        "days": days,
        "quantiles": quantiles,
        "coefficients": coefficients,
    }
    moved, varied = (
        each.std(axis=0).sum(axis=1)
        for each in (_effects(response, covariates, history.slot_hours), covariates)
    )
    return response | {"slopes": moved / np.where(varied > 0, varied, np.inf)}


def _helpful_terms(sums: FloatArray, penalty: float, covariates: int) -> IntArray:
    """Return the terms of the covariates that help, by backward elimination with cross-validation.

    `sums` has the normal equations of each run of days: (folds, knots, terms, terms + 1).
    """
    owners, others = np.arange(sums.shape[2]) // kernel.RESPONSE_TERMS, sums.sum(axis=0) - sums

    @cache
    def held_out_error(kept: tuple[int, ...]) -> float:
        """Less that of no response, which is the same for all."""
        used = np.flatnonzero(np.isin(owners, kept))
        fitted, own = _solve(others, penalty, used), sums[..., used, :]
        return float((fitted * ((own[..., used] @ fitted[..., None])[..., 0] - 2 * own[..., -1])).sum())

    kept = tuple(range(covariates))
    while len(kept) > 1:  # whether the last one helps is left to the blend
        best = min(combinations(kept, len(kept) - 1), key=held_out_error)
        if held_out_error(best) >= held_out_error(kept):
            break
        kept = best
    return np.flatnonzero(np.isin(owners, kept))


def _solve(sums: FloatArray, penalty: float, used: IntArray) -> FloatArray:
    """Return the ridge coefficients of these terms alone, from normal equations (..., terms, terms + 1)."""
    own = sums[..., used, :]
    return np.linalg.solve(own[..., used] + penalty * np.eye(len(used)), own[..., -1:])[..., 0]
