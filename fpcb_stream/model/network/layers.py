"""The network's layers, written once for both numpy, which runs them, and PyTorch, which trains them.

Every slot goes through the same layers. In each block it also sees its neighbours, and the mean and the
maximum over the day, so one set of weights serves any grid.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.network.features import BOUNDS, EXTREMES, MEAN_SIZES, TAILS

Array = Any  # numpy's or PyTorch's

BLOCKS = 2
SHARED_CHANNELS = 16  # those that a slot sees of its neighbours
# The head's outputs: the forecast's shift; the scale below and above; the steps from level to level on each
# side; pointwise quantiles; a weight for each earlier extreme; gates on the linear terms; and
# each side's soft bound.
SHIFT, SCALE, STEPS, QUANTILES = 0, slice(1, 3), slice(3, 11), slice(11, 17)
PULLS, GATES = slice(17, 33), slice(33, 39)
MARGINS, SLOPES, OUTPUTS = slice(39, 41), slice(41, 43), 43
LINEAR_TERMS = 9
CONSTANTS = {
    # A slot's own unit is this blend of the mean sizes of its errors.
    "blend": np.array([[0.05], [0.1], [0.2], [0.2], [0.1], [0.25], [0.1], [0]], dtype=np.float32),
    "signs": np.array([-1, 1], dtype=np.float32)[:, None, None],
    "first_steps": np.array([-1.1, -1.7, -1.8, -0.9], dtype=np.float32)[:, None, None, None],
}


class Operations(NamedTuple):
    """An array library, and the functions that the two name or compute differently."""

    library: Any
    silu: Callable[[Array], Array]
    softplus: Callable[[Array], Array]
    normalise: Callable[[Array], Array]  # to mean 0 and variance 1 along the last axis
    channels_first: Callable[[Array], Array]  # (days, slots, channels) to (channels, days, slots)


def forward(
    weights: Mapping[str, Array], slots: Array, day: Array, grid: tuple[Array, Array], ops: Operations
) -> tuple[Array, Array, Array, Array]:
    """The shift (days, slots); half-widths (levels, 2, days, slots); their soft bounds; and every output.

    `slots` is (days, slots, features), `day` is (days, 1, features), and `grid` is from `grid_arrays`.
    `weights` includes the `CONSTANTS`. No product mixes two days, so a day's result is the same in any batch.
    """
    xp, (mixers, positions), (days, count, _) = ops.library, grid, slots.shape
    sizes = slots[..., MEAN_SIZES]
    unit = sizes @ weights["blend"] + 0.1
    local = slots / unit
    extremes = ops.channels_first(slots[..., EXTREMES]).reshape(-1, 2, days, count)
    # A series that often comes near its least or greatest value probably cannot pass it.
    gaps = xp.amin(abs(extremes[TAILS] - extremes[BOUNDS]), -1).reshape(-1, days, 1)
    day = xp.concatenate([day, *(xp.log(gaps[..., None] + 0.02) / 2)], axis=-1)
    context = ops.silu(day @ weights["day"] + weights["day_bias"])
    hidden = local / xp.sqrt(abs(local) + 2) @ weights["input"]
    hidden = hidden + xp.log(xp.concatenate([sizes + 0.03, unit], axis=-1)) @ weights["sizes"]
    hidden = (
        hidden + positions @ weights["positions"] + (context @ weights["context"] + weights["input_bias"])
    )
    for block in range(BLOCKS):
        normal = ops.normalise(hidden)
        near = (mixers @ normal[..., :SHARED_CHANNELS]).reshape(days, count, -1)
        whole = xp.concatenate([normal.mean(1)[:, None], xp.amax(normal, 1)[:, None], context], axis=-1)
        inner = xp.concatenate([normal, near], axis=-1) @ weights[f"local{block}"]
        inner = inner + (whole @ weights[f"whole{block}"] + weights[f"bias{block}"])
        hidden = hidden + ops.silu(inner) @ weights[f"out{block}"]
    head = ops.channels_first(hidden @ weights["head"] + weights["head_bias"])

    # Linear terms carry sizes that the layers, whose inputs are compressed, could not.
    linear = ops.channels_first(0.2 * (local.clip(-60, 60) @ weights["linear"]))
    gated = linear[3:] * xp.tanh(head[GATES])
    linear, unit = linear[:3] + gated[:3] + gated[3:], unit[..., 0]
    shift = (head[SHIFT] + linear[0]) * unit
    scale = ops.softplus(4 * (xp.exp((1.2 + head[SCALE]).clip(-5, 5)) + linear[1:])) / 4 * unit + 0.01

    # An edge can be drawn to where earlier days' extremes lay, such as a clear sky's curve or a ceiling.
    rooms = ((extremes - shift) * weights["signs"]).clip(0, None)
    pulls = xp.exp((2 * head[PULLS] - 2).clip(-30, 8)).reshape(-1, 2, days, count)
    scale = (scale + (pulls * xp.minimum(rooms, 3 * scale)).sum(0)) / (1 + pulls.sum(0)) + 0.01

    steps = ops.softplus(head[STEPS].reshape(4, 2, days, count) + weights["first_steps"]).clip(None, 2)
    ratios = xp.stack([-steps[0] - steps[1], -steps[1], 0 * steps[1], steps[2], steps[2] + steps[3]])
    soft_bound = rooms[BOUNDS] + 0.1 * xp.exp(2 * head[MARGINS].clip(-1, 2.5))
    return (
        shift,
        scale * xp.exp(ratios),
        xp.stack([soft_bound, 0.52 + 0.48 * xp.tanh(2 * head[SLOPES])]),
        head,
    )


def past_soft_bounds(sides: Array, soft_bounds: Array, slopes: Array) -> Array:
    """Half-widths that grow more slowly past their soft bounds, just outside the values seen so far."""
    return sides + (slopes - 1) * (sides - soft_bounds).clip(0, None)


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
