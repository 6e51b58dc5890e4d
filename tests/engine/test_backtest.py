from datetime import date

import numpy as np
import pytest

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import backtest
from fpcb_stream.engine.context import day_context
from fpcb_stream.settings import SeriesSettings
from tests.inline import QUICK, instant, sensor, without_issue_time

ROWS = sensor("2026-01-01T00:00Z", "2026-02-20T00:00Z")


def readings(rows):
    return Readings.from_rows(*zip(*rows, strict=True))


def run(rows, covariate_values=None, **keys):
    messages = backtest("kitchen", SeriesSettings(**QUICK | keys), readings(rows), covariate_values)
    return [without_issue_time(message.model_dump(mode="json")) for message in messages]


def of_type(messages, kind):
    return {
        message["id"].removeprefix("kitchen/"): message for message in messages if message["type"] == kind
    }


def without(rows, start, end):
    return [row for row in rows if not instant(start) <= row[0] < instant(end)]


def width(band):
    return np.mean(band["bands"][1]["upper"]) - np.mean(band["bands"][1]["lower"])


def test_bands_begin_after_the_warm_up_and_each_but_the_last_is_scored():
    messages = run(ROWS)
    bands, coverage = list(of_type(messages, "band")), list(of_type(messages, "coverage"))
    assert (bands[0], bands[-1], len(bands)) == ("2026-01-08/1", "2026-02-20/1", 44)
    assert coverage == bands[:-1]


def test_changing_the_future_never_changes_an_earlier_band():
    change = instant("2026-02-05T12:00Z")
    keys = {"horizon_days": 3, "update_times": ["12:00"], "update_horizon_days": 2, "transform": "auto"}
    gappy = without(ROWS[: 39 * 48], "2026-02-04T22:00Z", "2026-02-05T00:00Z")
    before = run(gappy, **keys)
    after = run([(moment, value * 3 if moment >= change else value) for moment, value in gappy], **keys)

    for kind in ("band", "update"):
        altered = of_type(after, kind)
        for key, message in of_type(before, kind).items():
            assert (message == altered[key]) == (message["data_through"] <= "2026-02-04"), key


def test_a_day_is_scored_against_its_published_band_on_observed_slots_only():
    rows = without(ROWS, "2026-02-10T03:00Z", "2026-02-10T06:00Z")
    rows = [(moment, 40.0 if moment == instant("2026-02-10T18:00Z") else value) for moment, value in rows]
    messages = run(rows)
    band, coverage = of_type(messages, "band")["2026-02-10/1"], of_type(messages, "coverage")["2026-02-10/1"]

    values = np.array([dict(rows).get(instant(time), np.nan) for time in band["times"]])
    assert (coverage["observed_slots"], coverage["expected_slots"]) == (42, 48)
    assert coverage["rmse"] == pytest.approx(np.sqrt(np.nanmean((values - band["forecast"]) ** 2)))
    for bounds, level in zip(band["bands"], coverage["levels"], strict=True):
        assert not level["covered"]
        assert level["max_excess"] == pytest.approx(40 - bounds["upper"][36])
        assert level["pointwise"] == pytest.approx(
            ((bounds["lower"] <= values) & (values <= bounds["upper"])).sum() / 42
        )
        assert level["width"] == pytest.approx(np.mean(bounds["upper"]) - np.mean(bounds["lower"]))


@pytest.mark.parametrize(("hours_lost", "status"), [(6, "scored"), (7, "unscored")])
def test_three_quarters_of_a_day_are_enough(hours_lost, status):
    messages = run(without(ROWS, "2026-02-10T00:00Z", f"2026-02-10T{hours_lost:02}:00Z"))
    assert of_type(messages, "coverage")["2026-02-10/1"]["status"] == status


def test_each_horizon_is_issued_and_scored_on_its_own():
    messages = run(ROWS, horizon_days=3)
    bands, coverage = of_type(messages, "band"), of_type(messages, "coverage")
    assert [bands[f"2026-02-10/{h}"]["data_through"] for h in (1, 2, 3)] == [
        "2026-02-09",
        "2026-02-08",
        "2026-02-07",
    ]
    assert len({coverage[f"2026-02-10/{h}"]["rmse"] for h in (1, 2, 3)}) == 3


@pytest.mark.parametrize("horizon_days", [1, 3])
def test_a_silent_series_goes_stale_and_resumes(horizon_days):
    messages = run(without(ROWS, "2026-01-25T00:00Z", "2026-02-12T00:00Z"), horizon_days=horizon_days)
    bands, coverage = of_type(messages, "band"), of_type(messages, "coverage")

    assert "2026-01-31/1" in bands
    assert not [key for key in bands if "2026-01-30" < bands[key]["data_through"] < "2026-02-11"]
    assert "no_usable_yesterday" in bands["2026-02-12/1"]["warnings"]
    assert {key for key in bands if key < "2026-02-20"} <= set(coverage)
    assert not [key for key in coverage if "2026-02-04" < key < "2026-02-12"]


def test_a_stray_old_reading_does_no_harm():
    assert run([(instant("1995-06-01T12:00Z"), 3.0), *ROWS])[-1]["day"] == "2026-02-20"


def test_a_day_that_the_calendar_skipped_gets_no_messages():
    messages = run(sensor("2011-12-10T00:00Z", "2012-01-05T00:00Z"), timezone="Pacific/Apia")
    days = {message["day"] for message in messages}
    assert {"2011-12-29", "2011-12-31"} <= days
    assert "2011-12-30" not in days


def test_a_counter_forecasts_its_increase():
    instants, values = np.array(ROWS).T
    shown = np.concatenate([[0], np.cumsum(values)])
    counted = run(zip([*instants, instants[-1] + 1_800_000], shown, strict=True), aggregate="counter")
    assert counted[-1]["day"] == "2026-02-20"
    assert np.mean(counted[-1]["forecast"]) == pytest.approx(10, abs=0.3)


def test_a_missing_covariate_gives_a_band_with_a_warning():
    hourly = without(
        sensor("2026-01-01T00:00Z", "2026-02-21T00:00Z", 60), "2026-02-10T06:00Z", "2026-02-11T00:00Z"
    )
    covariates = {"heat": (SeriesSettings(), readings(hourly))}
    bands = of_type(run(ROWS, covariates, covariates=["heat"]), "band")
    assert "covariate_missing" in bands["2026-02-10/1"]["warnings"]
    assert "covariate_missing" not in bands["2026-02-15/1"]["warnings"]


def test_holidays_special_days_and_exclusions_reach_the_model():
    settings = SeriesSettings(
        holidays="AU-VIC", special_days=["2026-11-05"], exclude=[["2026-11-06", "2026-11-07"]]
    )
    contexts = [day_context(settings, date(2026, 11, day).toordinal(), {}) for day in range(2, 9)]
    assert [context.special for context in contexts] == [False, True, False, True, False, False, False]
    assert [context.excluded for context in contexts] == [False, False, False, False, True, True, False]


def test_a_sensor_stuck_for_three_days_is_flagged_and_the_band_recovers():
    stuck = range(instant("2026-02-05T00:00Z"), instant("2026-02-08T00:00Z"))
    bands = of_type(run([(at, 10 + value * 1e-6 if at in stuck else value) for at, value in ROWS]), "band")
    usual = of_type(run(ROWS), "band")
    assert "flat_history" in bands["2026-02-07/1"]["warnings"]
    assert 0.7 < width(bands["2026-02-15/1"]) / width(usual["2026-02-15/1"]) < 1.4


def test_solar_bounds_stay_above_zero_and_zeros_are_inside():
    messages = run([(moment, max(0.0, value - 11)) for moment, value in ROWS], lower_limit=0)
    lowers = np.array(
        [[level["lower"] for level in band["bands"]] for band in of_type(messages, "band").values()]
    )
    assert lowers.min() == 0
    assert (lowers[:, :, 26:46] == 0).all()
    assert np.mean([day["levels"][-1]["covered"] for day in of_type(messages, "coverage").values()]) > 0.7


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_bands_scale_with_the_data(factor):
    plain, scaled = run(ROWS), run([(moment, value * factor) for moment, value in ROWS])
    for one, other in zip(plain, scaled, strict=True):
        if one["type"] == "band":
            np.testing.assert_allclose(
                np.divide(other["bands"][1]["upper"], factor), one["bands"][1]["upper"], 1e-4
            )
        else:
            assert [level["covered"] for level in one["levels"]] == [
                level["covered"] for level in other["levels"]
            ]
