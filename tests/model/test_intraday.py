import numpy as np
import pytest

from fpcb_stream.model import Forecaster, ModelConfig
from tests.model.curves import SLOTS, ordinary_days, plain_context, restarted

NOON = SLOTS // 2


def updated(curves, first_slot=NOON, late=False, **keys):
    """Each day's band and its update. A `late` one is made after the day closed, after a restart."""
    config = ModelConfig(slots=SLOTS, bootstrap=200, **keys)
    forecaster, days = Forecaster(config), {}
    for row, curve in enumerate(curves):
        context, band = plain_context(row), forecaster.forecast() if forecaster.ready else None
        forecaster.expect_updates(band)
        if late:
            forecaster.fit(curve, context)
            forecaster = restarted(forecaster)
        if band:
            days[row] = band, forecaster.update(context, curve[:first_slot])
        if not late:
            forecaster.fit(curve, context)
        forecaster.calibrate()
    return days


def test_an_update_is_narrower_and_holds_its_share_of_afternoons():
    curves = ordinary_days(330) + np.random.default_rng(1).normal(scale=2, size=(330, 1))
    days = {row: bands for row, bands in updated(curves).items() if row >= 50}

    before, after = np.mean(
        [[(b.upper - b.lower)[1, NOON:] for b in bands] for bands in days.values()], axis=(0, 2)
    )
    inside = [(b.lower <= curves[row]) & (curves[row] <= b.upper) for row, (_, b) in days.items()]

    assert after < 0.6 * before
    np.testing.assert_allclose(
        np.array(inside)[..., NOON:].all(axis=2).mean(axis=0), [0.8, 0.9, 0.95], atol=0.04
    )


def test_an_update_made_after_its_day_closed_is_the_same():
    curves = ordinary_days(30)
    curves[20, 3:6] = np.nan

    on_time, late = updated(curves), updated(curves, late=True)

    for row, (_, update) in on_time.items():
        np.testing.assert_array_equal(update.upper, late[row][1].upper)


@pytest.mark.parametrize("first_slot", [1, SLOTS - 1])
@pytest.mark.parametrize("keys", [{}, {"calibrate": False}, {"preset": "paper"}, {"band": "mbd"}])
@pytest.mark.parametrize("curves", [ordinary_days(18), np.zeros((18, SLOTS))], ids=["varied", "flat"])
def test_updates_are_finite_and_nested(first_slot, keys, curves):
    for _, update in updated(curves, first_slot, warmup_days=7, lower_limit=0, **keys).values():
        edges = np.vstack([update.lower[::-1], update.forecast, update.upper])
        assert np.isfinite(edges).all()
        assert (np.diff(edges, axis=0) >= 0).all()
        assert edges.min() >= 0


def with_tomorrows(curves, first_slot=NOON, **keys):
    """The forecaster, and for each day its band at horizon 2 and that band's update."""
    forecaster, days = Forecaster(ModelConfig(slots=SLOTS, bootstrap=200, **keys)), {}
    for row, curve in enumerate(curves):
        contexts = [plain_context(row), plain_context(row + 1)]
        if forecaster.ready:
            forecaster.expect_updates(forecaster.forecast())
            days[row + 1] = forecaster.forecast(2), forecaster.update_days(contexts, curve[:first_slot])[1]
        forecaster.learn(curve, contexts[0])
    return forecaster, days


def test_a_morning_narrows_tomorrows_band_which_is_calibrated_on_its_own():
    level = np.random.default_rng(1).normal(scale=3, size=(200, 1)).cumsum(axis=0)
    curves = ordinary_days(200) + level
    days = {row: bands for row, bands in with_tomorrows(curves)[1].items() if 40 <= row < len(curves)}

    before, after = np.mean([[b.upper - b.lower for b in bands] for bands in days.values()], axis=(0, 2, 3))
    inside = [(b.lower <= curves[row]) & (curves[row] <= b.upper) for row, (_, b) in days.items()]

    assert after < 0.85 * before
    np.testing.assert_allclose(np.array(inside).all(axis=2).mean(axis=0), [0.8, 0.9, 0.95], atol=0.06)
    assert days[199][1].calibrated == days[199][1].total.calibrated == (True, True, True)


def test_nothing_is_learned_from_the_provisional_day():
    curves = ordinary_days(30)
    plain = Forecaster(ModelConfig(slots=SLOTS, bootstrap=200))
    for row, curve in enumerate(curves):
        plain.learn(curve, plain_context(row))

    np.testing.assert_array_equal(with_tomorrows(curves)[0].forecast().upper, plain.forecast().upper)


@pytest.mark.parametrize("keys", [{"quantiles": (0.1, 0.9), "transform": "auto"}, {"preset": "paper"}])
def test_tomorrow_is_renewed_after_a_silent_morning_too(keys):
    curves = ordinary_days(12)
    curves[-1] = np.nan

    update = with_tomorrows(curves, lower_limit=0, **keys)[1][12][1]

    assert (np.diff(np.vstack([update.lower[::-1], update.forecast, update.upper]), axis=0) >= 0).all()
    assert update.method == "arh-rkhs+mes+update"
    assert len(update.quantiles) == len(keys.get("quantiles", ()))
