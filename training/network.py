"""The network's first weights, and the loss that they are trained on."""

import torch
from torch import Tensor
from torch.nn import functional

from fpcb_stream.model import kernel
from fpcb_stream.model.network.inference import (
    TRAINED_LEVELS,
    TRAINED_SHARES,
    grid_arrays,
)
from training import layers

Grid = tuple[Tensor, ...]  # as `grid_arrays` gives it

_LEVELS = torch.tensor(TRAINED_LEVELS)[:, None]
_LEVEL_WEIGHTS = torch.tensor([0.15, 0.3, 0.3, 0.3, 0.04])
# Beyond about this many units an excursion counts for less, so that no band is built for a fault.
SOFT_CAP = 40.0
# The band score hardly minds a tiny miss, but coverage does, and calibration will move each edge a little. So
# an edge must clear the curve by a margin, in units, and under a random stretch of this size.
MARGIN, JITTER = 0.02, 0.06
# The band score speaks only of one slot, and only on a day that is missed. Three things make its gradient
# less noisy: slots share it by this power of their excursions; and the forecast and some pointwise quantiles,
# which learn from every slot, have losses of these weights.
SHARING_POWER, FORECAST_WEIGHT, QUANTILE_WEIGHT = 4.0, 3.0, 6.0
FORECAST_BEND = 0.5  # in units; past it an error counts by its size, so the forecast is nearly a median
_SHARES = torch.tensor([share for share in TRAINED_SHARES if share != 0.5])[:, None, None]
_CONSTANTS = {name: torch.from_numpy(array) for name, array in layers.CONSTANTS.items()}
_TORCH = layers.Operations(
    torch,
    functional.silu,
    functional.softplus,
    lambda values: functional.layer_norm(values, values.shape[-1:]),
    lambda values: values.permute(2, 0, 1).contiguous(),
)


def first_weights(slot_features: int, day_features: int) -> dict[str, Tensor]:
    """Random weights, with which the network gives a band of a few mean errors either side."""
    matrices, biases = layers.weight_shapes(slot_features, day_features)
    weights = {
        name: (2 * torch.rand(inputs, outputs) - 1) * size / inputs**0.5
        for name, (inputs, outputs, size) in matrices.items()
    }
    weights["linear"][:, :3] = 0
    weights |= {name: torch.zeros(size) for name, size in biases.items()}
    return {name: tensor.requires_grad_() for name, tensor in weights.items()}


def predict(weights: dict[str, Tensor], slots: Tensor, day: Tensor, grid: Grid) -> tuple[Tensor, ...]:
    """As `layers.forward`."""
    return layers.forward(weights | _CONSTANTS, slots, day[:, None], grid, _TORCH)


def batch_loss(weights: dict[str, Tensor], batch: list[Tensor], grid: Grid, stretches: Tensor) -> Tensor:
    """The mean loss of some days, given the columns of their `Examples` and a standard normal number each."""
    slots, day, observed, limits, weight = (column.float() for column in batch)
    return (weight * losses(predict(weights, slots, day, grid), observed, limits, stretches)).mean()


def losses(outputs: tuple[Tensor, ...], observed: Tensor, limits: Tensor, stretches: Tensor) -> Tensor:
    """Each day's band score over the trained levels, plus the losses that steady it."""
    shift, sides, soft_bounds, quantiles = outputs
    seen, error = observed.isfinite().float(), observed.nan_to_num() - shift
    sides = layers.past_soft_bounds(sides * (JITTER * stretches[:, None]).exp(), *soft_bounds)
    below, above = sides.unbind(1)
    width = ((shift + above).clamp(max=limits[:, 1]) - (shift - below).clamp(min=limits[:, 0])).relu().mean(2)

    excursions = ((MARGIN - error - below).relu() + (MARGIN + error - above).relu()) * seen
    with torch.no_grad():
        largest = excursions.amax(2)
        shares = (excursions / (largest[..., None] + 1e-9)).pow_(SHARING_POWER)
        shares /= shares.sum(2, keepdim=True) + 1e-9
    shared = (shares * excursions).sum(2)
    largest = largest + shared - shared.detach()
    band = _LEVEL_WEIGHTS @ (width + 2 / (1 - _LEVELS) * SOFT_CAP * (largest / SOFT_CAP).log1p())

    forecast = (
        functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=FORECAST_BEND) * seen
    ).mean(1)
    beyond = error - (sides[kernel.SCALE_LEVEL][:, None] * quantiles).flatten(0, 1)
    pinball = beyond * (_SHARES - (beyond < 0).float()) / (_SHARES * (1 - _SHARES)).sqrt()
    return band + FORECAST_WEIGHT * forecast + QUANTILE_WEIGHT * (pinball.mean(0) * seen).mean(1)


def grid_of(slots: int, slot_hours: float) -> Grid:
    return tuple(map(torch.from_numpy, grid_arrays(slots, slot_hours)))
