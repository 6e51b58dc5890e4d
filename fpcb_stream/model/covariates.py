"""A series' response to its covariates. Any predictor then forecasts what the response leaves over.

The response is piecewise linear in each covariate and in its last hours, and varies through the day. It is
refitted at least fortnightly, each time on those of the covariates that help.
"""

from functools import cache, lru_cache
from itertools import combinations

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model.basis import knot_shares
from fpcb_stream.model.context import SPECIAL
from fpcb_stream.model.history import History

_BENDS = (0.25, 0.5, 0.75, 0.92)  # quantiles of a covariate at which its response may bend
_INERTIA_HOURS = 4  # the memory of a covariate's fading mean, as a building's of the weather
_TREND_DAYS = 10.0  # the width of the kernel that takes the season out
_RIDGE = 1.0  # in days
_FOLDS = 4  # runs of days, each left out in turn to see which covariates help
_FEWEST_DAYS = 7  # with fewer, there is no response
_LONGEST_WAIT_DAYS = 14  # between refits
_USUAL_DAYS = 28  # a covariate's usual value in a slot is its mean over so many days
_REACH = 0.5  # how far the response is carried past the values seen, as a share of their range


def is_stale(response: State, history: History) -> bool:
    """Whether the response is due to be fitted again. A young one is, nearly every day."""
    return not response or history.last_day - response["day"] >= min(
        response["days"] // 8, _LONGEST_WAIT_DAYS
    )


def effect(response: State, covariates: FloatArray, slot_hours: float) -> FloatArray:
    """Return the response (days, slots) to these covariates (days, covariates, slots)."""
    terms = _terms(covariates, response["quantiles"], slot_hours)
    curves: FloatArray = np.einsum("dks,ks->ds", terms, response["coefficients"])
    return curves


def departures(response: State, history: History, covariates: FloatArray) -> FloatArray:
    """Return each of a day's covariates' response, less that to its usual values: (covariates, slots)."""
    rows = rows_with_covariates(history)[-_USUAL_DAYS:]
    usual = history.realign(history.covariates[rows], rows).mean(axis=0)
    one_usual = np.where(np.eye(len(usual), dtype=bool)[:, :, None], usual, covariates)
    curves = effect(response, np.concatenate([covariates[None], one_usual]), history.slot_hours)
    return np.asarray(curves[0] - curves[1:])


def remainder(response: State, history: History) -> History:
    """Return the history less the response to each day's covariates."""
    covariates = history.realign(history.covariates, np.arange(len(history)))
    return history.with_curves(history.curves - effect(response, covariates, history.slot_hours))


def rows_with_covariates(history: History) -> IntArray:
    """The usable days of the window that have all their covariates."""
    rows = history.window_rows()
    return np.compress(np.isfinite(history.covariates[rows, 0, 0]), rows)


def _terms(covariates: FloatArray, quantiles: FloatArray, slot_hours: float) -> FloatArray:
    """(days, terms, slots) from (days, covariates, slots). `quantiles` run from the least to the greatest."""
    slots = covariates.shape[2]
    least, greatest = quantiles[0, :, None], quantiles[-1, :, None]
    span = np.where(greatest > least, greatest - least, np.inf)
    values = np.clip((covariates - least) / span, -_REACH, 1 + _REACH)
    bends = (quantiles[1:-1, :, None] - least) / span
    terms = []
    for series in (values, values @ _inertia(slots, slot_hours)):
        terms += [series, *(np.maximum(series - bend, 0) for bend in bends)]
    return np.concatenate(terms, axis=1)


@lru_cache(maxsize=16)
def _inertia(slots: int, slot_hours: float) -> FloatArray:
    hours = slot_hours * (np.arange(slots) - np.arange(slots)[:, None])
    weights = np.triu(np.exp(-np.abs(hours) / _INERTIA_HOURS))
    fading: FloatArray = weights / weights.sum(axis=0)
    return fading


def fit_response(history: History) -> State:
    """Return the response on the window's days. It is empty if none of them has its covariates."""
    if not len(rows := rows_with_covariates(history)):
        return {}
    covariates, curves = history.realign(history.covariates[rows], rows), history.curves[rows]
    quantiles = np.quantile(covariates, [0, *_BENDS, 1], axis=(0, 2))
    terms = _terms(covariates, quantiles, history.slot_hours)
    days, count, slots = terms.shape
    coefficients = np.zeros((count, slots))
    if days >= _FEWEST_DAYS:
        # The season and the weekday are the predictor's business, so both sides are cleared of them.
        trend = np.exp(-np.minimum(0.5 * ((rows[:, None] - rows) / _TREND_DAYS) ** 2, 50))
        data = np.concatenate([terms, curves[:, None]], axis=1).reshape(days, -1)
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
        penalty = _RIDGE * np.trace(sums.sum(axis=0), axis1=1, axis2=2).mean() / count / days + 1e-9
        used = _helpful_terms(sums, penalty, covariates.shape[1])
        coefficients[used] = _solve(sums.sum(axis=0), penalty, used).T @ shares
    return {"day": history.last_day, "days": days, "quantiles": quantiles, "coefficients": coefficients}


def _helpful_terms(sums: FloatArray, penalty: float, covariates: int) -> IntArray:
    """Return the terms of the covariates that help, by backward elimination with cross-validation.

    `sums` has the normal equations of each run of days: (folds, knots, terms, terms + 1).
    """
    owners, others = np.arange(sums.shape[2]) % covariates, sums.sum(axis=0) - sums

    @cache
    def held_out_error(kept: tuple[int, ...]) -> float:
        """Less that of no response, which is the same for all."""
        used = np.flatnonzero(np.isin(owners, kept))
        fitted, own = _solve(others, penalty, used), sums[..., used, :]
        return float((fitted * ((own[..., used] @ fitted[..., None])[..., 0] - 2 * own[..., -1])).sum())

    kept = tuple(range(covariates))
    while len(kept) > 1:  # whether the last one helps is left to the record of the bands
        best = min(combinations(kept, len(kept) - 1), key=held_out_error)
        if held_out_error(best) >= held_out_error(kept):
            break
        kept = best
    return np.flatnonzero(np.isin(owners, kept))


def _solve(sums: FloatArray, penalty: float, used: IntArray) -> FloatArray:
    """Return the ridge coefficients of these terms alone, from normal equations (..., terms, terms + 1)."""
    own = sums[..., used, :]
    return np.linalg.solve(own[..., used] + penalty * np.eye(len(used)), own[..., -1:])[..., 0]
