"""The model as a library: side information, transforms, and misuse."""

import pickle

import numpy as np
import pytest

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from fpcb_stream.store.format.codec import encode
from tests.model.curves import (
    MONDAY,
    SLOTS,
    coverage,
    ordinary_days,
    plain_context,
    restarted,
    rmse,
    score,
    walk,
    width,
)


def test_learning_alone_calibrates_as_a_daily_forecast_would():
    curves = ordinary_days(45)
    forecaster = Forecaster(ModelConfig(slots=SLOTS, bootstrap=200))
    for row, curve in enumerate(curves):
        forecaster.learn(curve, plain_context(row))

    band = forecaster.forecast()

    assert all(band.calibrated)
    np.testing.assert_array_equal(band.upper, walk(curves)[0].forecast().upper)


def test_holidays_are_forecast_as_rest_days_and_do_not_spoil_their_weekday():
    curves, holidays = ordinary_days(160), range(17, 160, 13)
    curves[np.arange(160) % 7 >= 5] -= 8
    curves[[row for row in holidays if row % 7 < 5]] -= 10
    later = [row for row in holidays if row > 60 and row % 7 < 5]

    told = walk(curves, lambda row: DayContext(MONDAY + row, special=row in holidays))[1]
    untold = walk(curves)[1]

    assert rmse(told, curves, later) < 0.2 * rmse(untold, curves, later)
    assert width(told, range(60, 160)) < 0.65 * width(untold, range(60, 160))


def test_excluded_days_leave_no_trace():
    outage = range(30, 40)
    curves, other = ordinary_days(60), ordinary_days(60)
    other[outage] *= 0.2

    def context(row):
        return DayContext(MONDAY + row, excluded=row in outage)

    np.testing.assert_array_equal(walk(curves, context)[1][59].upper, walk(other, context)[1][59].upper)


@pytest.fixture(scope="module")
def heated_and_cooled():
    """Demand rises either side of 18 degrees, and every fourth day's temperature never comes."""
    rng = np.random.default_rng(0)
    temperatures = 18 + rng.normal(scale=6, size=(260, 1)) + 3 * np.sin(np.linspace(0, 2 * np.pi, SLOTS))
    curves = ordinary_days(260) + np.maximum(16 - temperatures, 0) + 2 * np.maximum(temperatures - 20, 0)

    def context(row):
        return DayContext(MONDAY + row, covariates=None if row % 4 == 3 else temperatures[row][None])

    return curves, context, walk(curves, context, covariate_count=1)[1], walk(curves)[1]


def test_a_covariate_with_a_bent_response_narrows_the_band(heated_and_cooled):
    curves, _, bands, plain = heated_and_cooled
    days = [row for row in range(80, 260) if row % 4 != 3]

    assert width(bands, days) < 0.35 * width(plain, days)
    assert coverage(bands, curves, days)[1] == pytest.approx(0.9, abs=0.06)
    assert not any(bands[row].warnings for row in days)


def test_a_missing_covariate_gives_the_plain_forecast_in_a_band_that_holds(heated_and_cooled):
    curves, _, bands, plain = heated_and_cooled
    days = range(15, 260, 4)

    for row in days:
        assert bands[row].warnings == ("covariate_missing",)
        np.testing.assert_array_equal(bands[row].forecast, plain[row].forecast)
    assert width(bands, days) == pytest.approx(width(plain, days), rel=0.1)
    assert coverage(bands, curves, days)[1] == pytest.approx(coverage(plain, curves, days)[1], abs=0.05)


@pytest.mark.parametrize("predictor", ["arh-rkhs", "fkw"])
def test_every_variant_survives_storage(heated_and_cooled, predictor):
    curves, context, _, _ = heated_and_cooled
    keys = {"covariate_count": 1, "transform": "auto", "predictor": predictor, "warmup_days": 7}
    kept = walk(curves[:24], context, **keys)[0]
    stored = restarted(kept)

    for forecaster in (kept, stored):
        forecaster.learn(curves[24], context(24))

    np.testing.assert_array_equal(
        kept.forecast(1, [context(25)]).upper, stored.forecast(1, [context(25)]).upper
    )


def test_a_constant_covariate_does_no_harm():
    curves = ordinary_days(50)

    bands = walk(
        curves, lambda row: DayContext(MONDAY + row, covariates=np.ones((1, SLOTS))), covariate_count=1
    )[1]

    assert width(bands, range(14, 50)) == pytest.approx(width(walk(curves)[1], range(14, 50)), rel=0.05)


def test_useless_covariates_cost_at_most_three_per_cent_and_warn_of_nothing():
    curves, noise = ordinary_days(60), np.random.default_rng(1).normal(size=(61, 3, SLOTS)).cumsum(axis=2)

    bands = walk(curves, lambda row: DayContext(MONDAY + row, covariates=noise[row]), covariate_count=3)[1]

    plain = walk(curves)[1]
    assert score(bands, curves, bands) < 1.03 * score(plain, curves, bands)
    assert not any(band.warnings for band in bands.values())


def test_the_response_leaves_out_the_covariates_that_do_not_help():
    drivers = np.random.default_rng(1).normal(size=(61, 3, SLOTS)).cumsum(axis=2)

    forecaster, bands = walk(
        ordinary_days(60) + 3 * drivers[:60, 1],
        lambda row: DayContext(MONDAY + row, covariates=drivers[row]),
        covariate_count=3,
    )

    coefficients = forecaster.variants["none"].informed.fit.response["coefficients"]
    assert [coefficients[index].any() for index in range(3)] == [False, True, False]
    assert bands[59].informed


def test_a_covariate_that_multiplies_the_series_narrows_the_band_most_when_the_sky_is_clear():
    rng, sun = np.random.default_rng(0), np.maximum(-np.cos(np.arange(SLOTS) * np.pi / 12), 0)
    clouds = rng.choice([0, 0.5], size=(160, 1)) + np.zeros(SLOTS)
    curves = sun * (
        1 - clouds * rng.uniform(0.3, 1.7, size=clouds.shape) + 0.01 * rng.normal(size=clouds.shape)
    )

    def context(row):
        return DayContext(MONDAY + row, covariates=clouds[row][None])

    bands = walk(curves, context, covariate_count=1, lower_limit=0)[1]

    clear, cloudy = ([row for row in range(60, 160) if clouds[row, 0] == cover] for cover in (0, 0.5))
    assert width(bands, clear) < 0.6 * width(bands, cloudy)
    assert coverage(bands, curves, range(60, 160))[1] > 0.8


def test_auto_takes_the_transform_whose_bands_have_scored_best():
    additive = 30 * (ordinary_days(60) - 20)
    multiplicative = np.exp(ordinary_days(60) - 10)

    for curves, suitable in ((additive, ["none"]), (multiplicative, ["sqrt", "log1p"])):
        chosen, *others = (walk(curves, transform=transform)[1][59] for transform in ("auto", *suitable))
        assert any(np.array_equal(chosen.upper, other.upper) for other in others)


def test_a_band_hardly_passes_a_ceiling_that_nobody_stated():
    curves = np.minimum(ordinary_days(150), 24)

    bands = walk(curves)[1]

    assert max(bands[row].upper.max() for row in range(60, 150)) < 24 + 0.3 * width(bands, range(60, 150))
    assert coverage(bands, curves, range(60, 150))[1] >= 0.85


def test_a_series_that_sets_a_record_every_day_is_still_covered():
    curves = ordinary_days(200) + 0.5 * np.arange(200)[:, None]

    bands = walk(curves)[1]

    assert coverage(bands, curves, range(60, 200))[1] >= 0.85
    assert width(bands, range(60, 200)) < 6


def test_state_stops_growing():
    curves = ordinary_days(520)[:, ::4]
    forecaster, sizes = Forecaster(ModelConfig(slots=6, window_days=30, bootstrap=20)), []
    for curve in curves:
        forecaster.learn(curve)
        sizes.append((len(encode(forecaster.head)), forecaster.history.table.data.nbytes))

    assert sizes[-1] == sizes[-30]


def test_misuse_is_named():
    forecaster = Forecaster(ModelConfig(slots=SLOTS))
    with pytest.raises(ValueError, match="no usable day"):
        forecaster.forecast()
    with pytest.raises(ValueError, match="24 slots"):
        forecaster.learn([1.0, 2.0])
    forecaster.learn(ordinary_days(1)[0])
    with pytest.raises(ValueError, match="one context for each day"):
        forecaster.forecast(2, [DayContext(2)])
    with pytest.raises(ValueError, match="days that follow"):
        forecaster.forecast(1, [DayContext(9)])
    with pytest.raises(ValueError, match="levels"):
        ModelConfig(levels=(95,))
    with pytest.raises(ValueError, match="predictor"):
        ModelConfig(predictor="arima")


@pytest.mark.parametrize("keys", [{"transform": "auto"}, {"preset": "paper", "sigma": 10.0, "dimension": 4}])
def test_a_pickled_forecaster_carries_on_alike(keys):
    curves = ordinary_days(13)
    kept = walk(curves[:-1], **keys)[0]
    loaded = pickle.loads(pickle.dumps(kept))

    for forecaster in (kept, loaded):
        forecaster.learn(curves[-1])

    np.testing.assert_array_equal(kept.forecast().upper, loaded.forecast().upper)
    np.testing.assert_array_equal(kept.samples(), loaded.samples())


def test_covariates_that_were_not_counted_are_warned_of():
    forecaster = walk(ordinary_days(8))[0]
    with pytest.warns(UserWarning, match="covariate_count"):
        forecaster.forecast(1, [DayContext(MONDAY + 8, covariates=np.ones((1, SLOTS)))])
    with pytest.warns(UserWarning, match="covariate_count"):
        forecaster.learn(ordinary_days(1)[0], DayContext(MONDAY + 8, covariates=np.ones((2, SLOTS))))


def test_a_band_before_the_warm_up_is_warned_of_and_is_not_absurdly_narrow():
    forecaster = walk(ordinary_days(1))[0]

    with pytest.warns(UserWarning, match="1 of the 7 usable days"):
        band = forecaster.forecast()

    assert band.warnings == ("short_history",)
    assert (band.upper - band.lower).mean() > 1


@pytest.mark.parametrize("transform", ["log1p", "sqrt"])
def test_a_transformed_band_on_sparse_counts_is_of_their_order(transform):
    rng = np.random.default_rng(0)
    counts = rng.poisson(40, size=(40, SLOTS)) * (rng.random((40, SLOTS)) < 0.04)

    bands = walk(counts.astype(float), transform=transform, warmup_days=3, lower_limit=0)[1].values()

    assert max(band.upper.max() for band in bands) < 4 * counts.max()
    assert max(band.peak.upper[-1] for band in bands) < 4 * counts.max()


@pytest.mark.parametrize(("factor", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_bands_do_not_depend_on_the_unit_or_the_offset(factor, offset):
    curves = ordinary_days(25)

    plain, moved = walk(curves)[1][24], walk(factor * curves + offset)[1][24]

    np.testing.assert_allclose((moved.upper - offset) / factor, plain.upper, atol=0.02)


def test_a_short_rebuild_of_a_long_history_gives_a_sound_band():
    curves = ordinary_days(260)
    rebuilt, bands = Forecaster(ModelConfig(slots=SLOTS, bootstrap=200)), {}
    for row in range(179):
        rebuilt.history.put(curves[row], plain_context(row))
    rebuilt.refit()
    for row in range(179, 260):
        bands[row] = rebuilt.forecast()
        rebuilt.learn(curves[row])

    assert all(bands[200].calibrated)
    assert width(bands, range(200, 220)) == pytest.approx(
        width(walk(curves[:220])[1], range(200, 220)), rel=0.15
    )
    assert coverage(bands, curves, range(200, 260))[1] >= 0.8
