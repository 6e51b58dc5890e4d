"""Calibrates the replicates' distribution of one number, such as the day's total, to what has happened."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model.band import Ranges
from fpcb_stream.model.calibration.tracking import SCORE_DAYS, conformal_ranks, tracked

# A distribution is kept as its quantiles at these log-odds. The two outermost lie past the replicates.
_INNER = np.linspace(-6, 6, 25)
_GRID = np.array([-14, *_INNER, 14])
PRIOR_DAYS = 30  # the replicates' own distribution counts for as much as this many days' outcomes
_GOLDEN_SECTION = 0.618034


def quantiles_of(values: FloatArray) -> FloatArray:
    """The distribution of the replicates' values, with tails that carry on in a straight line."""
    inner = np.sort(values)[_ranks(len(values))]
    middle, reach = inner[len(inner) // 2], _GRID[-1] / _INNER[-1]
    return np.concatenate(
        [middle + reach * (inner[:1] - middle), inner, middle + reach * (inner[-1:] - middle)]
    )


class NumberCalibrator:
    """Moves a distribution's quantiles to where past outcomes fell within their own, and tracks the misses.

    A day's score is the log-odds of its outcome's rank among its replicates.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = np.array(levels)
        self._scores: FloatArray = np.empty(0, dtype=np.float32)
        self._correction: FloatArray = np.zeros(len(levels))

    def calibrate(self, quantiles: FloatArray) -> FloatArray:
        """The calibrated distribution, in the form that `quantiles_of` gives."""
        if not len(self._scores):
            return quantiles
        scores = np.sort(np.concatenate([self._scores, _even_scores(PRIOR_DAYS)[1:-1], _GRID[[0, -1]]]))
        calibrated: FloatArray = np.interp(
            np.interp(_GRID, _even_scores(len(scores) - 2), scores), _GRID, quantiles
        )
        return calibrated

    def ranges(self, calibrated: FloatArray, limits: tuple[float, float]) -> Ranges:
        """The median and each level's central range of a calibrated distribution."""
        odds = np.log((1 + self._levels) / (1 - self._levels))
        median, days = calibrated[len(_GRID) // 2], len(self._scores)
        sides = np.abs(np.interp([-odds, odds], _GRID, calibrated) - median) * np.exp(self._correction)
        below, above = np.maximum.accumulate(sides, axis=1)
        lower, upper = np.array([median - below, median + above]).clip(*limits).tolist()
        ready = (conformal_ranks(self._levels, days) <= days).tolist()
        return Ranges(min(max(float(median), limits[0]), limits[1]), tuple(lower), tuple(upper), tuple(ready))

    def learn(self, quantiles: FloatArray, issued: Ranges, outcome: float, day: int) -> None:
        """Score the uncalibrated distribution, and the ranges that went out, on their day's outcome."""
        tied = _GRID[quantiles == outcome]
        if len(tied) > 1:  # as when many replicates are zero: its rank is anywhere among theirs
            least, most = _chance(tied[[0, -1]])
            rank = least + (most - least) * (day * _GOLDEN_SECTION % 1)
            score = np.log(rank / (1 - rank))
        else:
            score = np.interp(outcome, quantiles, _GRID)
        self._scores = np.concatenate([self._scores[1 - SCORE_DAYS :], [score]], dtype=np.float32)
        missed = (outcome < np.array(issued.lower)) | (outcome > np.array(issued.upper))
        self._correction = tracked(self._correction, missed, self._levels)

    def dump(self) -> State:
        return {"scores": self._scores, "correction": self._correction}

    def load(self, state: State) -> None:
        self._scores, self._correction = state["scores"], state["correction"]


def exceedance(quantiles: FloatArray, thresholds: Sequence[float], upper_limit: float) -> tuple[float, ...]:
    """The chance that a number with this distribution is greater than each threshold.

    >>> quantiles = quantiles_of(np.linspace(0, 1, 1000))
    >>> np.round(exceedance(quantiles, [-5, 0.7, 0.9], upper_limit=0.9), 2).tolist()
    [1.0, 0.3, 0.0]
    """
    odds = np.interp(thresholds, quantiles, _GRID, left=-50, right=50)
    return tuple(np.where(np.array(thresholds) < upper_limit, _chance(-odds), 0).round(6).tolist())


def _chance(log_odds: FloatArray) -> FloatArray:
    chances: FloatArray = 1 / (1 + np.exp(-log_odds))
    return chances


@lru_cache(maxsize=32)
def _ranks(count: int) -> IntArray:
    return (_chance(_INNER) * count).astype(int)


@lru_cache(maxsize=512)
def _even_scores(count: int) -> FloatArray:
    """The sorted scores of so many days if the distributions were right, between the ends of the grid."""
    ranks = np.arange(1, count + 1)
    return np.concatenate([_GRID[:1], np.log(ranks / ranks[::-1]), _GRID[-1:]])
