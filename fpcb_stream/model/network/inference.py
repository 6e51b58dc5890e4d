"""Runs the network in numpy, from the weights that come with the package."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.network.features import Features
from fpcb_stream.model.network.layers import CONSTANTS, Operations, forward, grid_arrays, past_knees

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")


class Outlook(NamedTuple):
    """The network's output for one day, in the unit of its features."""

    shift: FloatArray  # (slots,): what to add to the forecast
    sides: FloatArray  # (2, trained levels, slots): the half-widths below and above the result
    knees: (
        FloatArray  # (2, 2, 1, slots): where each side starts to grow more slowly, and its slope from there
    )

    def at(self, index: int) -> FloatArray:
        """(2, slots): one trained level's half-widths, past their knees."""
        sides: FloatArray = past_knees(self.sides[:, index], *self.knees[:, :, 0])
        return sides


def run_network(batch: Sequence[Features]) -> list[Outlook]:
    """Each day's outlook, which is the same to the bit whatever else is in the batch."""
    grids: dict[tuple[int, float], list[int]] = defaultdict(list)
    for index, features in enumerate(batch):
        grids[features.slots.shape[1], features.slot_hours].append(index)
    outlooks = {}
    for grid, indices in grids.items():
        slots = np.array([batch[index].slots.T for index in indices], order="C")
        day = np.array([batch[index].day[None] for index in indices])
        shifts, sides, knees, _ = forward(_weights(), slots, day, grid_arrays(*grid), _NUMPY)
        for row, index in enumerate(indices):
            parts = shifts[row], sides[:, :, row].swapaxes(0, 1), knees[:, :, row, None]
            outlooks[index] = Outlook(*(part.astype(float, "C") for part in parts))
    return [outlooks[index] for index in range(len(batch))]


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
