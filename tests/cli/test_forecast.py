import io
import json
import subprocess
import sys

import pandas as pd
import pytest
import tomli_w

import fpcb_stream as fpcb
from tests.command import run
from tests.offline.rows import QUICK, table

ROWS = table(8)


@pytest.fixture
def forecast(tmp_path):
    def command(rows, *options, **keys):
        rows.to_csv(tmp_path / "in.csv", index=False)
        (tmp_path / "s.toml").write_text(tomli_w.dumps({"defaults": QUICK | keys}))
        return run("forecast", tmp_path / "in.csv", "--config", tmp_path / "s.toml", *options)

    return command


@pytest.mark.parametrize("hours_short", [0, 12])
def test_its_csv_is_the_table_that_python_gives(forecast, hours_short):
    rows = ROWS[: len(ROWS) - hours_short][["time", "value"]]
    out = forecast(rows, "--series=hall", "--format=csv").out
    shown = pd.read_csv(io.StringIO(out), parse_dates=["time"])
    expected = fpcb.fit(rows, name="hall", **QUICK).predict()
    local = expected.time.dt.strftime("%Y-%m-%d %H:%M:%S")
    expected = expected.assign(local_time=local, day=local.str[:10])
    pd.testing.assert_frame_equal(shown, expected, check_dtype=False, rtol=1e-14)


def test_one_series_is_drawn(forecast):
    result = forecast(ROWS[["time", "value"]], "--series=hall")
    assert (
        "hall, Monday 2026-03-09 (UTC)" in result.out and "80%" in result.out and "calibrated" in result.out
    )


def test_several_series_each_get_bands_around_their_own_forecast(forecast):
    parts = {"b": ROWS, "a": table(8, seed=1)}
    rows = [part.assign(series=name, value=part.value[:-24]) for name, part in parts.items()]
    rows = pd.concat([*rows, ROWS[:30].assign(series="short")]).drop(columns="heat")
    result = forecast(rows, "--column=value", "--forecast-column=yhat", "--format=json", "--jobs=1")
    assert [(band["series"], band["forecast"]) for band in json.loads(result.out)] == [
        (name, part.yhat[-24:].tolist()) for name, part in parts.items()
    ]
    assert "short: no band yet" in result.err


def test_too_short_a_history_is_an_error(forecast):
    result = forecast(ROWS[:60][["time", "value"]], "--series=hall")
    assert (result.code, result.out, "warmup_days" in result.err) == (2, "", True)


@pytest.mark.parametrize(
    ("zone", "keys", "midnight"),
    [
        ("Europe/Berlin", {}, "2026-03-08T23:00:00Z"),
        ("+10:00", {}, "2026-03-08T14:00:00Z"),
        ("utc", {}, "2026-03-09T00:00:00Z"),
        ("Europe/Berlin", {"timezone": "Europe/Athens"}, "2026-03-08T22:00:00Z"),
    ],
)
def test_days_are_those_of_the_given_zone_unless_the_settings_name_one(forecast, zone, keys, midnight):
    rows = ROWS[["time", "value"]].assign(time=ROWS.time.dt.tz_localize(None))
    out = forecast(rows, "--series=hall", "--format=csv", f"--timezone={zone}", **keys).out
    assert pd.read_csv(io.StringIO(out)).time[0] == midnight


def test_days_are_those_of_the_offsets_in_the_file(forecast):
    rows = ROWS[["time", "value"]].assign(time=ROWS.time.dt.tz_localize(None).dt.tz_localize("+10:00"))
    out = forecast(rows, "--series=hall", "--format=csv").out
    assert pd.read_csv(io.StringIO(out)).time[0] == "2026-03-08T14:00:00Z"


def test_an_offset_that_no_zone_is_named_after_is_said_to_leave_days_in_utc(forecast):
    result = forecast(ROWS[["time", "value"]], "--series=hall", "--timezone=+09:07")
    assert (result.code, "days are cut in UTC" in result.err) == (0, True)


def test_a_backtest_imports_no_slow_library_that_it_does_not_use(tmp_path):
    rows = table(40)[["time", "value"]]
    rows.loc[30 * 24 :, "value"] *= 1.1 ** (rows.index[30 * 24 :] % 240)  # which would be a drift's alert
    (tmp_path / "in.csv").write_text(rows.to_csv(index=False))
    code = (
        "import sys, fpcb_stream.offline.backtest, fpcb_stream.offline.model\n"
        "from fpcb_stream.cli.main import cli\n"
        f"cli(['backtest', {str(tmp_path / 'in.csv')!r}, '--series=a'], standalone_mode=False)\n"
        "print({'scipy', 'river', 'holidays', 'redis', 'sqlalchemy', 'fastapi', 'joblib'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("set()\n")
