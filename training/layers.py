"""The network's layers, for PyTorch to train. The kernel's network.c runs them.

They also run in numpy, which is how a test compares the two.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.model import kernel
from fpcb_stream.model.network.inference import FIRST_QUANTILES

Array = Any  # numpy's or PyTorch's

BLOCKS, CHANNELS, INNER_CHANNELS, DAY_CHANNELS = 2, 64, 96, 40
SHARED_CHANNELS = 16  # those that a slot sees of its neighbours

# The head's outputs, which network.c describes.
SHIFT, SCALE = kernel.HEAD_SHIFT, slice(kernel.HEAD_SCALES, kernel.HEAD_STEPS)
STEPS = slice(kernel.HEAD_STEPS, kernel.HEAD_QUANTILES)
QUANTILES, PULLS = (
    slice(kernel.HEAD_QUANTILES, kernel.HEAD_PULLS),
    slice(kernel.HEAD_PULLS, kernel.HEAD_GATES),
)
GATES, MARGINS = slice(kernel.HEAD_GATES, kernel.HEAD_MARGINS), slice(kernel.HEAD_MARGINS, kernel.HEAD_SLOPES)
SLOPES, OUTPUTS = slice(kernel.HEAD_SLOPES, None), kernel.HEAD_FIXED_OUTPUTS + len(FIRST_QUANTILES)

# Two sets of features have a special use: the errors' mean sizes, and pairs of low and high curves.
MEAN_SIZES = slice(kernel.SLOT_SIZE_DAYS, kernel.SLOT_SIZE_DAYS + kernel.FADING_MEANS)
EXTREMES = [
    *(kernel.SLOT_MONTH_Q0, kernel.SLOT_MONTH_Q100),
    *(kernel.SLOT_ALIKE_Q0, kernel.SLOT_ALIKE_Q100),
    *(kernel.SLOT_WINDOW_Q1, kernel.SLOT_WINDOW_Q99),
    *(kernel.SLOT_WINDOW_Q7, kernel.SLOT_WINDOW_Q93),
    *(kernel.SLOT_LEAST_VALUE, kernel.SLOT_GREATEST_VALUE),
    *(kernel.SLOT_ERRORS_Q1_5, kernel.SLOT_ERRORS_Q98_5),
    *(kernel.SLOT_NEAREST_Q0, kernel.SLOT_NEAREST_Q100),
    *(kernel.SLOT_MEAN_UNLIKE, kernel.SLOT_MEAN_UNLIKE),
]
BOUNDS, TAILS = kernel.BOUNDS_PAIR, [0, 2, 3]  # the pair of the values seen, and those that may lie near it
CONSTANTS = {
    # A slot's own unit is this blend of the mean sizes of its errors.
    "blend": np.array([[0.05], [0.1], [0.2], [0.2], [0.1], [0.25], [0.1], [0]], dtype=np.float32),
    "signs": np.array([-1, 1], dtype=np.float32)[:, None, None],
    "first_steps": np.array([-1.1, -1.7, -1.8, -0.9], dtype=np.float32)[:, None, None, None],
    "first_quantiles": FIRST_QUANTILES.reshape(2, -1, 1, 1),
}


class Operations(NamedTuple):
    """An array library, and the functions that the two name or compute differently."""

    library: Any
    silu: Callable[[Array], Array]
    softplus: Callable[[Array], Array]
    normalise: Callable[[Array], Array]  # to mean 0 and variance 1 along the last axis
    channels_first: Callable[[Array], Array]  # (days, slots, channels) to (channels, days, slots)


def weight_shapes(
    slot_features: int, day_features: int
) -> tuple[dict[str, tuple[int, int, float]], dict[str, int]]:
    """Return each matrix's inputs, outputs and size at the start of training, and each bias's length."""
    matrices: dict[str, tuple[int, int, float]] = {
        "day": (day_features + 2 * len(TAILS), DAY_CHANNELS, 1),
        "context": (DAY_CHANNELS, CHANNELS, 1),
        "input": (slot_features, CHANNELS, 1),
        "sizes": (kernel.FADING_MEANS + 1, CHANNELS, 0.5),
        "positions": (kernel.POSITION_INPUTS, CHANNELS, 0.5),
        "head": (CHANNELS, OUTPUTS, 0.1),
        "linear": (slot_features, kernel.LINEAR_TERMS, 1),
    }
    biases = {"day_bias": DAY_CHANNELS, "input_bias": CHANNELS, "head_bias": OUTPUTS}
    for block in range(BLOCKS):
        matrices[f"local{block}"] = CHANNELS + kernel.MIXERS * SHARED_CHANNELS, INNER_CHANNELS, 1
        matrices[f"whole{block}"] = 2 * CHANNELS + DAY_CHANNELS, INNER_CHANNELS, 1
        matrices[f"out{block}"] = INNER_CHANNELS, CHANNELS, 0.3
        biases[f"bias{block}"] = INNER_CHANNELS
    return matrices, biases


def forward(
    weights: Mapping[str, Array], slots: Array, day: Array, grid: tuple[Array, Array], ops: Operations
) -> tuple[Array, Array, Array, Array]:
    """The shift (days, slots); half-widths (levels, 2, days, slots); their soft bounds; and the quantiles.

    `slots` is (days, slots, features), `day` is (days, 1, features), and `grid` is from `grid_arrays`.
    `weights` includes the `CONSTANTS`. The quantiles are (2, shares on a side, days, slots), in multiples of
    that side's scale, and may cross.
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
    for block in range(sum(name.startswith("out") for name in weights)):
        normal = ops.normalise(hidden)
        shared = (len(weights[f"local{block}"]) - normal.shape[-1]) // kernel.MIXERS
        near = (mixers @ normal[..., :shared]).reshape(days, count, -1)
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
        head[QUANTILES].reshape(2, -1, days, count) + weights["first_quantiles"],
    )


def past_soft_bounds(sides: Array, soft_bounds: Array, slopes: Array) -> Array:
    """Half-widths that grow more slowly past their soft bounds, just outside the values seen so far."""
    return sides + (slopes - 1) * (sides - soft_bounds).clip(0, None)
