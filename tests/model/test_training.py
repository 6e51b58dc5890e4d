"""The examples that the network is trained on. The training itself needs PyTorch, and is not run here."""

from dataclasses import replace

import numpy as np
import pytest

from fpcb_stream.model import DayContext, Forecaster, ModelConfig, builder
from fpcb_stream.model.network import features
from tests.model.curves import MONDAY, SLOTS, ordinary_days
from training.corpus import Series
from training.examples import walk
from training.layers import EXTREMES, MEAN_SIZES
from training.runs import Run


def examples(curves, **keys):
    run = Run(Series("wave", curves, MONDAY, 60), settings={"warmup_days": 7})
    return list(walk(replace(run, **keys)))


WEATHER = np.random.default_rng(1).normal(size=(30, 2, SLOTS)).cumsum(axis=2)


@pytest.mark.parametrize("count", [0, 2])
def test_the_network_is_trained_on_the_features_that_it_is_later_given(monkeypatch, count):
    curves = ordinary_days(30)
    curves[15], curves[20, 3], curves[23] = np.nan, 1e9, 5  # a gap, a glitch and a stuck day
    contexts = [DayContext(MONDAY + row, covariates=WEATHER[row] if count else None) for row in range(30)]
    forecaster = Forecaster(ModelConfig(slots=SLOTS, warmup_days=7, bootstrap=20, covariate_count=count))
    for row, curve in enumerate(curves[:-1]):
        forecaster.learn(curve, contexts[row])
    described = []

    def describe(*arguments):
        described.append(features.describe(*arguments))
        return described[-1]

    monkeypatch.setattr(builder, "describe", describe)
    forecaster.forecast(1, contexts[-1:])

    (given,), (trained,) = described[:], examples(curves, covariates=WEATHER if count else None)

    np.testing.assert_array_equal(trained.slots[-1], given.slots.T.astype(np.float16))
    np.testing.assert_array_equal(trained.day[-1], given.day.astype(np.float16))
    assert (given.slots[MEAN_SIZES] >= 0).all()
    assert (given.slots[EXTREMES[::2]] <= given.slots[EXTREMES[1::2]]).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"update_slot": 12},
        {"horizon": 2},
        {"update_slot": 12, "updates_tomorrow": True, "covariates": WEATHER},
    ],
)
def test_no_feature_sees_what_it_forecasts(keys):
    curves, other = ordinary_days(24), ordinary_days(24)
    other[-1, 12:] += 3

    for one, two in zip(examples(curves, **keys), examples(other, **keys), strict=True):
        np.testing.assert_array_equal(one.slots, two.slots)
        np.testing.assert_array_equal(one.day, two.day)
        assert (one.observed[-1] != two.observed[-1]).any()


@pytest.mark.parametrize("keys", [{"horizon": 2}, {"update_slot": 12, "updates_tomorrow": True}])
def test_no_feature_of_tomorrow_sees_the_rest_of_today(keys):
    curves, other = ordinary_days(24), ordinary_days(24)
    other[-2, 12:] += 3

    one, two = (examples(each, covariates=WEATHER, **keys)[-1] for each in (curves, other))

    np.testing.assert_array_equal(one.slots, two.slots)
    np.testing.assert_array_equal(one.day, two.day)
