import numpy as np
import pytest

from fpcb_stream.model import DayContext
from tests.model.curves import MONDAY, ordinary_days, walk, width


@pytest.mark.parametrize("transform", ["none", "sqrt"])
def test_the_users_forecast_is_published_as_it_is_and_the_default_stands_in_for_a_missing_one(transform):
    curves = ordinary_days(40)
    own = curves + np.random.default_rng(1).normal(scale=0.05, size=curves.shape)
    own[38, 5] = np.nan
    keys = {"transform": transform, "upper_limit": 25.0}
    curves = np.minimum(curves, 25)

    bands = walk(
        curves, lambda row: DayContext(MONDAY + row, forecast=own[row]), predictor="external", **keys
    )[1]
    default = walk(curves, **keys)[1]

    np.testing.assert_array_equal(bands[39].forecast, np.minimum(own[39], 25))
    assert (bands[39].method, bands[39].warnings) == ("external+mes", ())
    assert width(bands, range(32, 38)) < width(default, range(32, 38)) / 2
    assert (bands[38].method, bands[38].warnings) == ("arh-rkhs+mes", ("forecast_missing",))
    np.testing.assert_array_equal(bands[38].upper, default[38].upper)
