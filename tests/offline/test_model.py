"""fit, predict, update, save and load."""

import json
import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fpcb_stream as fpcb
from tests.offline.rows import QUICK, assert_same, table

pytestmark = pytest.mark.filterwarnings("ignore::fpcb_stream.InputWarning")

ROWS = table(14)


@pytest.fixture(scope="module")
def model():
    return fpcb.fit(ROWS, **QUICK, horizon_days=2, thresholds={"high": 12.0}, name="hall")


def through_a_file(model, folder):
    model.save(folder / "model.fpcb")
    return fpcb.load(folder / "model.fpcb")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fpcb_stream; print(*{'numpy', 'pydantic', 'redis', 'fastapi'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "\n"
    assert all(getattr(fpcb, name).__name__ == name for name in fpcb.__all__)
    assert not hasattr(fpcb, "predict")


def test_the_bands_are_the_last_of_a_backtest(model):
    bands = model.predict()
    past = fpcb.backtest(ROWS, **QUICK, horizon_days=2, thresholds={"high": 12.0}, name="hall").bands
    assert list(bands) == [
        "series",
        "time",
        "horizon",
        "forecast",
        "lower_50",
        "upper_50",
        "lower_80",
        "upper_80",
    ]
    assert bands.time.tolist() == pd.date_range("2026-03-15", periods=48, freq="h", tz="UTC").tolist()
    assert_same(bands, past.tail(48).drop(columns="observed").reset_index(drop=True))
    assert "'hall'" in repr(model) and "2026-03-15 to 2026-03-16" in repr(model)


def test_predict_gives_any_horizon_as_a_model_fitted_with_it_would(model):
    short = fpcb.fit(ROWS, **QUICK, thresholds={"high": 12.0}, name="hall")

    assert_same(short.predict(horizon_days=2), model.predict())
    assert_same(model.predict(horizon_days=1), short.predict())
    with pytest.raises(fpcb.InputError, match="horizon_days: give a whole number of days from 1 to 7"):
        model.predict(horizon_days=8)


def test_the_summary_and_the_samples_agree_with_the_bands(model):
    bands, summary, samples = model.predict(), model.summary(), model.samples()
    assert summary.day.tolist() == [date(2026, 3, 15), date(2026, 3, 16)]
    totals = bands.groupby("horizon").forecast.sum().to_numpy()
    assert (summary.total_lower_80 < totals).all() and (totals < summary.total_upper_80).all()
    assert summary.peak_time.dt.hour.between(3, 9).all() and summary.probability_high.between(0, 1).all()
    assert samples.groupby(["horizon", "sample"]).size().eq(24).all()
    medians = samples.groupby("time").value.median().to_numpy()
    assert ((bands.lower_80 < medians) & (medians < bands.upper_80)).all()
    assert_same(model.predict(), bands)


@pytest.mark.parametrize(
    ("keys", "last", "day", "begun"),
    [
        ({}, "07 12:00", 7, True),
        ({}, "07 22:00", 7, True),
        ({}, "07 23:00", 8, False),
        ({}, "08 00:00", 8, True),
        ({"stamp": "end"}, "07 23:00", 7, True),
        ({"stamp": "end"}, "08 00:00", 8, False),
        ({"aggregate": "counter"}, "07 23:00", 7, True),
        ({"aggregate": "counter"}, "08 00:00", 8, False),
        ({"hours": ["07:00", "19:00"]}, "07 18:00", 8, False),
        ({"grace_minutes": 3000}, "07 12:00", 7, True),
    ],
)
def test_the_first_day_that_is_not_over_is_forecast(keys, last, day, begun):
    rows = ROWS[ROWS.time <= f"2026-03-{last}Z"]
    rows = rows.assign(value=rows.value.cumsum()) if "aggregate" in keys else rows
    bands = fpcb.fit(rows, **QUICK, **keys).predict()
    assert (set(bands.time.dt.day), "observed" in bands) == ({day}, begun)


def with_gap(first, last):
    rows = table(25)
    return rows.drop(range(first * 24 + 5, last * 24 + 9))


METER = table(13, minutes=20).drop(range(640, 660)).assign(value=lambda rows: rows.value.cumsum())


@pytest.mark.parametrize(
    ("rows", "keys", "splits"),
    [
        (ROWS, {}, [30, 252, 253, 288]),
        (ROWS, {"covariates": ["heat"], "horizon_days": 2, "update_times": ["12:00"]}, [255]),
        (ROWS, {"forecast": "yhat"}, [250]),
        (
            table(12, "2025-10-18", 15, "Europe/Paris"),
            {"aggregate": "sum", "reading_minutes": 15},
            [779, 1100],
        ),
        (METER, {"aggregate": "counter", "max_gap_minutes": 600}, [635, 645, 850]),
        (ROWS.sample(frac=0.6, random_state=0).sort_index(), {"aggregate": "hold"}, [170]),
        (with_gap(8, 17), {"horizon_days": 3}, [190, 200, 310]),
    ],
)
def test_fit_save_load_update_equals_one_fit(tmp_path, rows, keys, splits):
    model = fpcb.fit(rows[: splits[0]], **QUICK, **keys)
    for first, stop in zip(splits, [*splits[1:], None], strict=True):
        model = through_a_file(model, tmp_path).update(rows[first:stop])
    whole = fpcb.fit(rows, **QUICK, **keys)
    assert_same(model.predict(), whole.predict())
    assert_same(model.summary(), whole.summary())


def test_rows_that_it_has_had_change_nothing(model):
    again = pickle.loads(pickle.dumps(model)).update(ROWS).update(ROWS[:0])
    assert_same(again.predict(), model.predict())


def test_late_rows_amend_a_closed_day_even_across_a_save(tmp_path):
    late = ROWS.index.isin(range(8 * 24, 10 * 24))
    model = fpcb.fit(ROWS[~late][:-24], **QUICK)
    assert "11 usable days" in repr(model)
    model = through_a_file(model.update(ROWS[late]), tmp_path)
    assert "13 usable days" in repr(model)
    assert "14 usable days" in repr(model.update(ROWS[-24:]))


def test_tomorrows_covariates_may_come_in_rows_of_their_own():
    model = fpcb.fit(ROWS[:-24], **QUICK, covariates="heat")
    with pytest.warns(fpcb.InputWarning, match="without covariates"):
        plain = model.predict()
    with pytest.raises(fpcb.InputError, match="drop 'yhat'"):
        model.update(ROWS[-24:].drop(columns="value"))
    model.update(ROWS[-24:][["time", "heat"]])
    together = fpcb.fit(ROWS.assign(value=ROWS.value[:-24]), **QUICK, covariates=["heat"])
    assert_same(model.predict(), together.predict())
    assert model.summary().warnings.tolist() == [""] and not plain.equals(model.predict())


def test_a_users_forecast_is_not_altered_and_a_missing_one_is_warned_of():
    model = fpcb.fit(ROWS.assign(value=ROWS.value[:-24]), **QUICK, forecast="yhat")
    assert model.predict().forecast.tolist() == ROWS.yhat[-24:].tolist()
    with pytest.warns(fpcb.InputWarning, match="default predictor"):
        model.update(ROWS[-24:]).predict()


def test_many_series_are_each_as_they_would_be_alone(tmp_path, capsys):
    parts = {name: table(8, seed=seed) for seed, name in enumerate("ba")} | {"short": table(2)}
    rows = pd.concat(part.assign(site=name) for name, part in parts.items()).sort_values(
        "time", kind="stable"
    )
    keys = QUICK | {"covariates": ["heat"]}
    model = fpcb.fit(rows[rows.site != "a"], series="site", **keys, progress=True)
    model = through_a_file(model, tmp_path).update(rows[rows.site == "a"])
    with pytest.warns(fpcb.InputWarning, match="'short': no band yet"):
        bands = model.predict()
    alone = [fpcb.fit(parts[name], name=name, **keys).predict() for name in "ba"]
    assert_same(bands, pd.concat(alone, ignore_index=True))
    assert "100%" in capsys.readouterr().err and "3 series" in repr(model)
    with pytest.raises(fpcb.InputError, match="several series"):
        model.update(parts["a"])


def test_polars_in_gives_polars_out(tmp_path):
    rows = table(7, zone="Asia/Tokyo")[:-12]
    model = through_a_file(fpcb.fit(pl.from_pandas(rows), **QUICK), tmp_path)
    bands = model.predict()
    assert all(isinstance(result, pl.DataFrame) for result in (bands, model.summary(), model.samples()))
    assert (bands["time"].dtype.time_zone, bands["observed"].null_count()) == ("Asia/Tokyo", 12)
    assert bands["upper_80"].to_list() == fpcb.fit(rows, **QUICK).predict().upper_80.tolist()


def test_too_short_a_history_says_what_it_needs():
    model = fpcb.fit(ROWS[:60], **QUICK)
    with pytest.raises(fpcb.InputError, match=r"needs 4 days \(warmup_days\).* has 2"):
        model.predict()
    assert "no band" in repr(model)


def test_a_failed_update_leaves_the_model_as_it_was(model, monkeypatch):
    before = model.samples()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("fpcb_stream.engine.issue.band_message", lambda *_: 1 / 0)
        model.update(table(3, "2026-03-15"))
    assert_same(model.samples(), before)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "time,value\n", "not a saved model"),
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace("AAAA", "AAAB", 1), "damaged"),
        (lambda text: json.dumps({"format": "fpcb-stream export", "version": 99}), "upgrade fpcb-stream"),
    ],
)
def test_a_file_that_is_not_a_whole_model_is_refused(model, tmp_path, damage, cause):
    model.save(path := tmp_path / "model.fpcb")
    path.write_text(damage(path.read_text()))
    with pytest.raises(fpcb.InputError, match=cause):
        fpcb.load(path)


def test_a_path_that_cannot_be_used_is_named(model, tmp_path):
    for call, path in [(model.save, tmp_path), (model.save, tmp_path / "no/m"), (fpcb.load, tmp_path / "m")]:
        with pytest.raises(fpcb.InputError, match=f"cannot .* {path}"):
            call(path)


def test_the_plot_has_the_last_days_and_the_bands(model):
    (axis,) = model.plot(days=2).axes
    curves = {line.get_label(): line.get_ydata() for line in axis.lines}
    assert np.array_equal(curves["forecast"], model.predict().forecast)
    assert np.array_equal(curves["observed"][:48], ROWS.value[-48:])
    assert [band.get_label() for band in axis.collections] == ["80% band", "50% band"]
    with pytest.raises(fpcb.InputError, match="there are bands for 'hall'"):
        model.plot("kitchen")


def test_a_backtest_imports_neither_the_messages_nor_the_services_settings():
    code = (
        "import sys, fpcb_stream; fpcb_stream.backtest; "
        "print(*{'fpcb_stream.messages', 'fpcb_stream.settings.root'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
