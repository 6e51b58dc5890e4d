import numpy as np
import pytest

from fpcb_stream.model import DayContext, ModelConfig, kernel
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.arh_rkhs import RIDGES, ArhRkhs
from tests.model.curves import MONDAY, SLOTS, ordinary_days


def learned(curves, **keys):
    config = ModelConfig(slots=SLOTS, **keys)
    history, predictor = History(config), ArhRkhs(config)
    for row, curve in enumerate(curves):
        history.put(curve, DayContext(MONDAY + row, special=row % 41 == 0))
        predictor.learn(history)
    return history, predictor


def forecast(history, predictor, horizon=1):
    contexts = [DayContext(history.last_day + step + 1) for step in range(horizon)]
    return predictor.predict(history, contexts, np.random.default_rng(0)).forecast


def chosen(history, predictor):
    return predictor.forecast(history, [DayContext(history.last_day + 1)])


def test_the_incremental_fit_equals_a_fit_from_scratch_after_thousands_of_updates():
    rng, curves = np.random.default_rng(1), ordinary_days(3000)
    curves[rng.random(len(curves)) < 0.05] = np.nan
    curves[rng.random(curves.shape) < 0.01] = np.nan
    curves[500, 7] = 1e12
    curves[900:903] = 20
    curves[1500:] += 1e6
    curves[2000:2045] = np.nan

    history, incremental = learned(curves, window_days=90)
    scratch = ArhRkhs(incremental.config)
    scratch.rebuild(history)

    for name in ("gram", "cross", "totals", "pointwise"):
        np.testing.assert_allclose(incremental.sums[name], scratch.sums[name], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(forecast(history, incremental), forecast(history, scratch), rtol=0, atol=1e-8)


def test_days_either_side_of_a_gap_are_not_a_pair():
    curves = ordinary_days(40)
    whole = learned(curves)[1].sums["totals"][kernel.PAIRS]
    curves[30] = np.nan

    assert learned(curves)[1].sums["totals"][kernel.PAIRS] == whole - 2


def test_the_forecast_carries_on_from_last_night_and_fades_with_the_horizon():
    curves = ordinary_days(150)
    raised = curves.copy()
    raised[-1, -4:] += 1.5

    near, far = (forecast(*learned(raised), steps) - forecast(*learned(curves), steps) for steps in (1, 3))

    assert near[0] > 0.8
    assert np.abs(far).max() < 0.4


def test_noise_gets_more_ridge_and_a_coarser_basis_than_fine_detail_that_repeats():
    noise = np.random.default_rng(0).normal(size=(300, SLOTS))
    alternating = noise.copy()
    for row in range(1, len(noise)):
        alternating[row] -= 0.9 * alternating[row - 1]

    for_noise, for_detail = (chosen(*learned(curves)) for curves in (noise, alternating))

    assert for_noise.ridge == max(RIDGES) > for_detail.ridge
    assert for_noise.dimension < for_detail.dimension
    assert for_noise.sigma < for_detail.sigma


@pytest.mark.parametrize("ridge", [0.0, 2.5])
def test_the_users_parameters_are_kept(ridge):
    history, predictor = learned(ordinary_days(30), sigma=7.0, dimension=4, ridge=ridge)

    assert chosen(history, predictor)[1:] == (7.0, 4, pytest.approx(ridge, abs=1e-5))
    assert np.isfinite(forecast(history, predictor)).all()


def test_a_sunday_in_a_shutdown_is_forecast_near_the_base_load():
    rng, opening = np.random.default_rng(0), np.exp(-(((np.arange(SLOTS) - 13) / 4) ** 2))
    busy = np.tile([1, 1, 1, 1, 1, 0.6, 0], 17)[:-1] * (1 + 0.1 * np.sin(np.arange(118) / 4))
    busy[-5:] = 0.15, 0.15, 0.15, 0.1, 0
    curves = 200 + 240 * busy[:, None] * opening + rng.normal(scale=3, size=(118, SLOTS))

    assert forecast(*learned(curves)).min() > 180
