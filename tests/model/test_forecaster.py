"""The model as a library: side information, transforms, and misuse."""

import numpy as np
import pytest

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from fpcb_stream.store.format.codec import decode, encode
from tests.model.curves import MONDAY, SLOTS, coverage, ordinary_days, plain_context, rmse, walk, width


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
    assert width(told, range(60, 160)) < 0.5 * width(untold, range(60, 160))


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


def test_a_missing_covariate_gives_the_plain_band_with_its_own_calibration(heated_and_cooled):
    _, _, bands, plain = heated_and_cooled

    for row in range(15, 260, 4):
        assert bands[row].warnings == ("covariate_missing",)
        np.testing.assert_array_equal(bands[row].upper, plain[row].upper)


@pytest.mark.parametrize("predictor", ["arh-rkhs", "fkw"])
def test_every_lane_survives_storage(heated_and_cooled, predictor):
    curves, context, _, _ = heated_and_cooled
    keys = {"covariate_count": 1, "transform": "auto", "predictor": predictor, "warmup_days": 7}
    kept = walk(curves[:24], context, **keys)[0]
    stored = Forecaster(kept.config)
    stored.history.load(decode(encode(kept.history.dump())))
    stored.load_fit(decode(encode(kept.dump_fit())))
    stored.load_calibration(decode(encode(kept.dump_calibration())))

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


def test_auto_takes_the_transform_whose_bands_have_scored_best():
    additive = 30 * (ordinary_days(120) - 20)
    multiplicative = np.exp(ordinary_days(120) - 10)

    for curves, best in ((additive, "none"), (multiplicative, "log1p")):
        chosen, expected = (walk(curves, transform=transform)[1][119] for transform in ("auto", best))
        np.testing.assert_array_equal(chosen.upper, expected.upper)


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
        sizes.append(len(encode({"fit": forecaster.dump_fit(), "bands": forecaster.dump_calibration()})))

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
