"""Runs the network in the kernel, from the weights that come with the package."""

from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.network.features import Features

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")

TRAINED_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
TRAINED_SHARES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)  # of the pointwise quantiles
# What is added to the head's output for each share but 0.5, in scales.
FIRST_QUANTILES = np.array([-0.8, -0.45, -0.2, 0.2, 0.45, 0.8], dtype=np.float32)
# Past the trained levels, a half-width goes as this power of -log(1 - level). A Gaussian tail has 0.5, and an
# exponential one 1.
_POWER_BELOW, _POWER_ABOVE = 0.3, 0.8


class NetworkOutput(NamedTuple):
    """The network's output for one day, in the unit of its features."""

    shift: FloatArray  # (slots,): what to add to the forecast
    sides: FloatArray  # (2, trained levels, slots): the half-widths below and above the result
    # (2, 2, 1, slots): where each side starts to grow more slowly, and its slope from there
    soft_bounds: FloatArray
    quantiles: FloatArray  # (trained shares, slots): about the corrected forecast, never crossing, 0 at 0.5
    scale: FloatArray  # (2, slots): the half-widths at `kernel.SCALE_LEVEL`, past their soft bounds
    median_size: float  # how wide the band of the lowest trained level is, as a share of the scale


def run_network(features: Features, weights: Mapping[str, FloatArray] | None = None) -> NetworkOutput:
    """Return the network's output for a day, by the package's weights or by others from `kernel_weights`."""
    slots, weights = features.slots.shape[1], weights or _packaged_weights()
    mixers, positions = grid_arrays(slots, features.slot_hours)
    arrays = {
        "shift": np.empty(slots),
        "sides": np.empty((2, len(TRAINED_LEVELS), slots)),
        "soft_bounds": np.empty((2, 2, 1, slots)),
        "quantiles": np.empty((len(weights["first_quantiles"]) + 1, slots)),
        "scale": np.empty((2, slots)),
    }
    median_size = np.empty(1)
    if not kernel.run_network(
        features=features.slots,
        day=features.day,
        mixers=mixers,
        positions=positions,
        median_size=median_size,
        **weights,
        **arrays,
    ):
        raise ValueError("the features or the weights are too few for the network's layers")
    return NetworkOutput(**arrays, median_size=median_size.item())


def kernel_weights(trained: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    """Return trained weights as the kernel names them, with those of the blocks stacked."""
    arrays = {name: trained[name] for name in trained if not name[-1].isdigit()}
    blocks = sum(name.startswith("out") for name in trained)
    for name in ("local", "whole", "bias", "out"):
        arrays[name] = np.array([trained[f"{name}{block}"] for block in range(blocks)])
    named = {name if name.endswith("bias") else f"{name}_weights": array for name, array in arrays.items()}
    return named | {"first_quantiles": FIRST_QUANTILES}


@cache
def _packaged_weights() -> dict[str, FloatArray]:
    with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
        return kernel_weights(arrays)


@lru_cache(maxsize=64)
def grid_arrays(slots: int, slot_hours: float) -> tuple[FloatArray, FloatArray]:
    """Each slot's weights on the hour before, the hour after and the hours around; and its position."""
    offsets, near = (np.arange(slots) - np.arange(slots)[:, None]) * slot_hours, max(slot_hours, 1)
    distances = [2 * abs(offsets + near) / near, 2 * abs(offsets - near) / near, abs(offsets) / 3 / near**0.5]
    mixers = np.exp(-np.stack(distances, axis=1))
    mixers[mixers < 1e-6] = 0  # subnormal numbers are slow
    mixers /= mixers.sum(axis=2, keepdims=True)
    middles = np.arange(slots) + 0.5
    hours = middles * slot_hours
    positions = np.column_stack([np.exp(-hours / 1.5), np.exp(-hours / 6), 2 * middles / slots - 1])
    return mixers.reshape(-1, slots).astype(np.float32), positions.astype(np.float32)


def at_levels(sides: FloatArray, levels: tuple[float, ...]) -> FloatArray:
    """(2, levels, slots), from the trained levels'. Their logarithm is linear in log(-log(1 - level)).

    >>> at_levels(np.arange(1.0, 6).reshape(1, 5, 1), (0.3, 0.8, 0.85, 0.999)).round(2).ravel().tolist()
    [0.82, 2.0, 2.41, 6.92]
    """
    if all(level in TRAINED_LEVELS for level in levels):
        return sides.take([TRAINED_LEVELS.index(level) for level in levels], axis=1)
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
