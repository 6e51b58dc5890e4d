"""Runs the network in numpy, from the weights that come with the package."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.network.features import Features
from fpcb_stream.model.network.layers import (
    CONSTANTS,
    QUANTILES,
    Operations,
    forward,
    grid_arrays,
    past_soft_bounds,
)

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")

TRAINED_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
TRAINED_SHARES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)  # of the pointwise quantiles
MEDIAN_LEVEL, SCALE_LEVEL = 0, 2  # the indices of 0.5, and of the level whose half-widths are the scale
# Past the trained levels, a half-width goes as this power of -log(1 - level). A Gaussian tail has 0.5, and an
# exponential one 1.
_POWER_BELOW, _POWER_ABOVE = 0.3, 0.8
_FIRST_QUANTILES = np.array([-0.8, -0.45, -0.2, 0.2, 0.45, 0.8], dtype=np.float32)[:, None, None]  # in scales


class NetworkOutput(NamedTuple):
    """The network's output for one day, in the unit of its features."""

    shift: FloatArray  # (slots,): what to add to the forecast
    sides: FloatArray  # (2, trained levels, slots): the half-widths below and above the result
    soft_bounds: (
        FloatArray  # (2, 2, 1, slots): where each side starts to grow more slowly, and its slope from there
    )
    quantiles: FloatArray  # (trained shares, slots): about the corrected forecast, never crossing, 0 at 0.5

    def at(self, index: int) -> FloatArray:
        """(2, slots): one trained level's half-widths, past their soft bounds."""
        sides: FloatArray = past_soft_bounds(self.sides[:, index], *self.soft_bounds[:, :, 0])
        return sides


def run_network(batch: Sequence[Features]) -> list[NetworkOutput]:
    """Each day's output, which is the same to the bit whatever else is in the batch."""
    grids: dict[tuple[int, float], list[int]] = defaultdict(list)
    for index, features in enumerate(batch):
        grids[features.slots.shape[1], features.slot_hours].append(index)
    outputs = {}
    for grid, indices in grids.items():
        slots = np.array([batch[index].slots.T for index in indices], order="C")
        day = np.array([batch[index].day[None] for index in indices])
        shifts, sides, soft_bounds, head = forward(_weights(), slots, day, grid_arrays(*grid), _NUMPY)
        scales = past_soft_bounds(sides[SCALE_LEVEL], *soft_bounds).repeat(3, axis=0)
        outer = np.sort(scales * (head[QUANTILES] + _FIRST_QUANTILES), axis=0)
        quantiles = np.concatenate([outer[:3].clip(None, 0), 0 * outer[:1], outer[3:].clip(0, None)])
        for row, index in enumerate(indices):
            parts = (
                shifts[row],
                sides[:, :, row].swapaxes(0, 1),
                soft_bounds[:, :, row, None],
                quantiles[:, row],
            )
            outputs[index] = NetworkOutput(*(part.astype(float, "C") for part in parts))
    return [outputs[index] for index in range(len(batch))]


@cache
def _weights() -> dict[str, FloatArray]:
    with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
        return dict(arrays) | CONSTANTS


def _silu(values: FloatArray) -> FloatArray:
    half = values / 2
    return half + half * np.tanh(half)


def _softplus(values: FloatArray) -> FloatArray:
    return np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(np.abs(values), 30)))


def _normalise(values: FloatArray) -> FloatArray:
    centred = values - values.sum(axis=-1, keepdims=True) / values.shape[-1]
    variances = (centred * centred).sum(axis=-1, keepdims=True) / values.shape[-1]
    normal: FloatArray = centred / np.sqrt(variances + 1e-5)
    return normal


def _channels_first(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values.transpose(2, 0, 1))


_NUMPY = Operations(np, _silu, _softplus, _normalise, _channels_first)


def at_levels(sides: FloatArray, levels: tuple[float, ...]) -> FloatArray:
    """(2, levels, slots), from the trained levels'. Their logarithm is linear in log(-log(1 - level)).

    >>> at_levels(np.arange(1.0, 6).reshape(1, 5, 1), (0.3, 0.8, 0.85, 0.999)).round(2).ravel().tolist()
    [0.82, 2.0, 2.41, 6.92]
    """
    shares, offsets = _interpolation(levels)
    widths: FloatArray = np.exp(shares @ np.log(sides) + offsets)
    return widths


@lru_cache(maxsize=64)
def _interpolation(levels: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
    wanted, known = (np.log(-np.log1p(-np.array(each))) for each in (levels, TRAINED_LEVELS))
    shares = np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))]).T
    offsets = _POWER_BELOW * np.minimum(wanted - known[0], 0) + _POWER_ABOVE * np.maximum(
        wanted - known[-1], 0
    )
    return shares, offsets[:, None]
