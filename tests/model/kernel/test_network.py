"""The kernel's network, against the layers that PyTorch trains, which run here in numpy."""

import numpy as np
import pytest

from fpcb_stream.model import kernel
from fpcb_stream.model.network.features import Features
from fpcb_stream.model.network.inference import WEIGHTS_FILE, grid_arrays, kernel_weights, run_network
from training import layers

NUMPY = layers.Operations(
    np,
    silu=lambda values: values * (1 + np.tanh(values / 2)) / 2,
    softplus=lambda values: np.logaddexp(values, 0),
    normalise=lambda values: (
        (values - values.mean(-1)[..., None]) / np.sqrt(values.var(-1) + 1e-5)[..., None]
    ),
    channels_first=lambda values: values.transpose(2, 0, 1),
)


def random_features(slots, extra=0):
    rng = np.random.default_rng(slots)
    of_slots = 2 * rng.standard_normal((kernel.SLOT_FEATURES + extra, slots), np.float32)
    of_slots[layers.MEAN_SIZES] **= 2
    of_day = rng.standard_normal(kernel.DAY_FEATURES + extra, np.float32)
    return Features(of_slots, of_day, 1.0, np.empty((0, slots)), 24 / slots)


def assert_as_in_training(output, features, weights):
    grid = grid_arrays(features.slots.shape[1], features.slot_hours)
    inputs = features.slots.T[None].astype(float), features.day[None, None]
    shift, sides, soft_bounds, quantiles = layers.forward(weights | layers.CONSTANTS, *inputs, grid, NUMPY)
    softened = layers.past_soft_bounds(sides, *soft_bounds)[:, :, 0]
    scale = softened[kernel.SCALE_LEVEL]
    below, above = np.split(np.sort(np.concatenate(scale[:, None] * quantiles[:, :, 0]), axis=0), 2)
    expected = {
        "shift": shift[0],
        "sides": sides[:, :, 0].swapaxes(0, 1),
        "soft_bounds": soft_bounds,
        "quantiles": np.vstack([below.clip(None, 0), 0 * shift, above.clip(0, None)]),
        "scale": scale,
        "median_size": softened[kernel.MEDIAN_LEVEL].sum() / scale.sum(),
    }
    for name, values in output._asdict().items():
        np.testing.assert_allclose(values, expected[name], rtol=3e-4, atol=3e-4, err_msg=name)


@pytest.mark.parametrize("slots", [1, 2, 13, 48, 288])
def test_the_packaged_weights_give_what_they_gave_in_training(slots):
    features = random_features(slots)

    with np.load(WEIGHTS_FILE) as weights:
        assert_as_in_training(run_network(features), features, dict(weights))


def test_the_layers_take_their_widths_from_the_weights(monkeypatch):
    widths = {"BLOCKS": 3, "CHANNELS": 21, "INNER_CHANNELS": 30, "DAY_CHANNELS": 7, "SHARED_CHANNELS": 5}
    for name, width in (widths | {"OUTPUTS": kernel.HEAD_FIXED_OUTPUTS + 4}).items():
        monkeypatch.setattr(layers, name, width)
    first_quantiles = np.float32([-0.5, -0.1, 0.1, 0.5])
    monkeypatch.setitem(layers.CONSTANTS, "first_quantiles", first_quantiles.reshape(2, -1, 1, 1))
    features, rng = random_features(24, extra=3), np.random.default_rng(0)
    matrices, biases = layers.weight_shapes(len(features.slots), len(features.day))
    shapes = {name: matrix[:2] for name, matrix in matrices.items()} | biases
    weights = {name: rng.standard_normal(shape, np.float32) / 10 for name, shape in shapes.items()}

    output = run_network(features, kernel_weights(weights) | {"first_quantiles": first_quantiles})

    assert_as_in_training(output, features, weights)


def test_weights_that_were_trained_on_other_features_are_refused():
    with pytest.raises(ValueError, match="_weights must be"):
        run_network(random_features(24, extra=1))
