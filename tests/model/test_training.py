"""The examples that the network is trained on. The training itself needs PyTorch, and is not run here."""

from dataclasses import replace

import numpy as np
import pytest

from fpcb_stream.model import Forecaster, ModelConfig, builder
from fpcb_stream.model.network import features
from tests.model.curves import MONDAY, SLOTS, ordinary_days, plain_context
from training.corpus import Series
from training.examples import walk
from training.layers import EXTREMES, MEAN_SIZES
from training.runs import Run


def examples(curves, **keys):
    run = Run(Series("wave", curves, MONDAY, 60), settings={"warmup_days": 7})
    return list(walk(replace(run, **keys), np.random.default_rng(0)))


def test_the_network_is_trained_on_the_features_that_it_is_later_given(monkeypatch):
    curves = ordinary_days(30)
    curves[15], curves[20, 3] = np.nan, 1e9
    forecaster = Forecaster(ModelConfig(slots=SLOTS, warmup_days=7, bootstrap=20))
    for row, curve in enumerate(curves[:-1]):
        forecaster.learn(curve, plain_context(row))
    described = []

    def describe(*arguments):
        described.append(features.describe(*arguments))
        return described[-1]

    monkeypatch.setattr(builder, "describe", describe)
    forecaster.forecast()

    (trained,), (given,) = examples(curves), described

    np.testing.assert_array_equal(trained.slots[-1], given.slots.T.astype(np.float16))
    np.testing.assert_array_equal(trained.day[-1], given.day.astype(np.float16))
    assert (given.slots[MEAN_SIZES] >= 0).all()
    assert (given.slots[EXTREMES[::2]] <= given.slots[EXTREMES[1::2]]).all()


@pytest.mark.parametrize("keys", [{"update_slot": 12}, {"horizon": 2}])
def test_no_feature_sees_what_it_forecasts(keys):
    curves, other = ordinary_days(24), ordinary_days(24)
    other[-keys.get("horizon", 1) :, 12:] += 3

    for one, two in zip(examples(curves, **keys), examples(other, **keys), strict=True):
        np.testing.assert_array_equal(one.slots, two.slots)
        np.testing.assert_array_equal(one.day, two.day)
        assert (one.observed[-1] != two.observed[-1]).any()
