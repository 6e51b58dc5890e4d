"""Curves that tomorrow might follow: the forecast, its estimation error, and an error of tomorrow's own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model.error_memory import Errors

# The share of the replicates that each way of drawing tomorrow's error gets.
STRATA = {"similar": 0.35, "rescaled": 0.22, "shifted": 0.23, "analogue": 0.2}
_NEIGHBOUR_SHARE = 0.15
_FEWEST_NEIGHBOURS = 15
_OTHER_WEEKDAY = 0.15
_VOLATILITY_WEIGHT = 0.3
_GOLDEN_SECTION = 0.381966


class Draws(NamedTuple):
    errors: FloatArray  # (replicates, slots)
    strata: tuple[int, ...]


def likeness(
    forecast: FloatArray, volatility: float, past_forecasts: FloatArray, errors: Errors, same_kind: BoolArray
) -> FloatArray:
    """The logarithm of each past day's weight, by its forecast, its weekday and the volatility before it."""
    days = len(past_forecasts)
    differences = past_forecasts - forecast
    # The level counts half as much as the shape.
    distances = (
        np.einsum("ij,ij->i", differences, differences) / len(forecast) - differences.mean(axis=1) ** 2 / 2
    )
    rank = min(days - 1, max(int(_NEIGHBOUR_SHARE * days), _FEWEST_NEIGHBOURS))
    reach = np.partition(distances, rank)[rank]
    by_forecast = distances / reach if reach > 0 else np.zeros(days)
    by_kind = -0.5 * np.log(min(1, _OTHER_WEEKDAY**2 + 10 / days)) * ~same_kind
    by_volatility = (
        _VOLATILITY_WEIGHT * (errors.volatility - volatility) ** 2 / (errors.volatility.var() + 0.01)
    )
    log_weights: FloatArray = -(by_forecast + by_kind + by_volatility)
    return log_weights


def draw_errors(
    errors: Errors,
    log_weights: FloatArray,
    scale: FloatArray,
    analogues: FloatArray,
    leverage: float,
    count: int,
    rng: np.random.Generator,
) -> Draws:
    """`scale` is tomorrow's, above and below; `analogues` are past curves less tomorrow's forecast."""
    slots = errors.raw.shape[1]
    edges = np.rint(count * np.cumsum([0, *STRATA.values()])).astype(int)
    similar, rescaled, shifted, analogue = np.diff(edges).tolist()
    close, loose = _weights(log_weights), _weights(log_weights / 2)

    # Errors from other times of day steady the tails. The offsets spread evenly over each day's draws.
    offsets = ((rng.random() + _GOLDEN_SECTION * np.arange(shifted)) % 1 * slots).astype(int)
    rotations = sliding_window_view(np.hstack([errors.standard, errors.standard]), slots, axis=1)
    standard = np.vstack(
        [errors.standard[resample(loose, rescaled, rng)], rotations[resample(loose, shifted, rng), offsets]]
    )
    # Single precision is twice as fast, and in this unit it cannot overflow.
    unit = scale.max()
    above, below = (scale / unit).astype(np.float32)
    drawn = np.vstack(
        [
            errors.raw[resample(close, similar, rng)] / unit,
            standard * ((above + below) / 2) + np.abs(standard) * ((above - below) / 2),
            np.clip(analogues[resample(close, analogue, rng)], -errors.cap, errors.cap) / unit,
        ],
        dtype=np.float32,
    )
    drawn += estimation_errors(errors.standard * ((above + below) / 2), leverage, count, rng)
    return Draws(unit * drawn.astype(float), tuple(edges[1:-1].tolist()))


def estimation_errors(
    residuals: FloatArray, leverage: float, count: int, rng: np.random.Generator
) -> FloatArray:
    """What a refit on resampled residuals would add to the forecast, with no refit.

    With the regressors fixed that is a weighted sum of residuals, whose covariance is theirs times the sum of
    the squared weights, the leverage. A scaled difference of two has the same mean and covariance.
    """
    first, second = rng.integers(len(residuals), size=(2, count))
    errors: FloatArray = (residuals[first] - residuals[second]) * math.sqrt(leverage / 2)
    return errors


def resample(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """Systematic resampling: each day is drawn within one of its expected number of times."""
    return np.searchsorted(np.cumsum(weights[:-1]), (np.arange(count) + rng.random()) / max(count, 1))


def _weights(log_weights: FloatArray) -> FloatArray:
    """Flattened until enough days share them."""
    log_weights = log_weights - log_weights.max()
    while True:
        weights: FloatArray = np.exp(log_weights)
        weights /= weights.sum()
        if weights @ weights * min(_FEWEST_NEIGHBOURS, 0.6 * len(weights)) <= 1:
            return weights
        log_weights *= 0.7
