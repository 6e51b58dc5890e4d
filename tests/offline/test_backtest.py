import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tomli_w

import fpcb_stream as fpcb
from tests.command import run
from tests.offline.rows import QUICK, assert_same, table

KEYS = QUICK | {"timezone": "Europe/Paris", "horizon_days": 2}
ROWS = pd.concat(
    table(10, "2025-10-19", zone="Europe/Paris", seed=seed).drop([150, 151]).assign(series=name)
    for seed, name in enumerate(["b", "$a_<$"])
)


@pytest.fixture(scope="module")
def result():
    return fpcb.backtest(ROWS, **KEYS)


def test_its_rows_are_the_commands_messages(result, tmp_path):
    ROWS[["series", "time", "value"]].to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "s.toml").write_text(tomli_w.dumps({"defaults": KEYS}))
    options = ["--config", tmp_path / "s.toml", "--out", tmp_path / "out", "--format=json", "--jobs=1"]
    command = run("backtest", tmp_path / "in.csv", *options)

    messages = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    observed = {message["id"]: message["values"] for message in messages if message["type"] == "coverage"}
    expected = [
        (band["series"], pd.Timestamp(time), band["horizon"], *numbers)
        for band in messages
        if band["type"] == "band"
        for time, *numbers in zip(
            band["times"],
            band["forecast"],
            *(level[edge] for level in band["bands"] for edge in ("lower", "upper")),
            observed.get(band["id"], [None] * len(band["times"])),
            strict=True,
        )
    ]
    rows, coverage = (one.astype(object).where(one.notna(), None) for one in (result.bands, result.coverage))
    assert list(rows.itertuples(index=False, name=None)) == expected
    assert coverage.to_dict("records") == json.loads(command.out)
    assert "2 series" in repr(result) and "12 whole days" in repr(result)


def test_a_users_forecast_is_not_altered_even_in_a_repeated_hour():
    rows = pl.from_pandas(ROWS[ROWS.series == "b"])
    with pytest.warns(fpcb.InputWarning, match="in 2 of the bands the default predictor stands in"):
        bands = fpcb.backtest(rows, forecast="yhat", **KEYS).bands
    bands = bands.join(rows, on="time").filter(pl.col("time").dt.day() != 25)  # which has the gap
    assert len(bands) > 200 and bands["forecast"].to_list() == bands["yhat"].to_list()
    assert ((bands["lower_50"] <= bands["forecast"]) & (bands["forecast"] <= bands["upper_50"])).all()


def test_the_plot_marks_the_slots_that_were_outside(result):
    assert len(result.plot().axes) == 2
    figure = result.plot("$a_<$", start="2025-10-24", horizon=2)
    figure.canvas.draw()
    bands = result.bands.query("series != 'b' and horizon == 2")
    outside = bands.observed[(bands.observed < bands.lower_80) | (bands.observed > bands.upper_80)]
    assert len(outside) and np.array_equal(figure.axes[0].lines[-1].get_ydata(), outside)
    with pytest.raises(fpcb.InputError, match="from 2025-10-23 to 2025-10-30"):
        result.plot(start="2024-01-01")


def test_the_report_is_of_one_series(result, tmp_path):
    result.report(tmp_path / "page.html", "$a_<$")
    page = (tmp_path / "page.html").read_text()
    assert "$a_&lt;$" in page and "2025-10-30" in page
    with pytest.raises(fpcb.InputError, match="choose among 'b'"):
        result.report(tmp_path / "page.html")


def test_too_short_a_history_says_what_it_needs():
    with pytest.raises(fpcb.InputError, match="warmup_days"):
        fpcb.backtest(table(3), **QUICK)


def test_updates_have_a_table_of_their_own(result):
    run = fpcb.backtest(table(7), **QUICK, update_times=["10:00"], update_horizon_days=2)

    rows = run.updates.groupby("horizon").agg(rows=("time", "size"), observed=("observed", "count"))
    assert rows.values.tolist() == [[3 * 14, 3 * 14], [3 * 24, 2 * 24]]
    seen = run.updates.dropna().merge(table(7), on="time")
    assert (seen.observed == seen.value).all() and set(seen.update_time) == {"10:00"}
    assert list(run.updates) == list(result.updates) == [*run.bands, "update_time"]
    assert result.updates.empty


def gets_coarser(rows):
    return rows[(rows.index < 10 * 48) | (rows.index % 2 == 0)]


def becomes_a_meter(rows):
    return rows.assign(value=rows.value.where(rows.index < 10 * 48, rows.value.cumsum()))[10:]


@pytest.mark.filterwarnings("ignore::fpcb_stream.InputWarning")
@pytest.mark.parametrize("change", [gets_coarser, becomes_a_meter])
def test_cutting_off_the_end_changes_no_earlier_band_though_later_days_overrule_a_finding(change, tmp_path):
    rows, keys = (
        change(table(24, minutes=30).eval("value = value + 20")),
        {"bootstrap": 40, "horizon_days": 2},
    )
    with pytest.warns(fpcb.InputWarning, match="the days before 2026-03-.. called for other settings"):
        whole = fpcb.backtest(rows, **keys)

    for end in ("2026-03-10", "2026-03-18", "2026-03-21"):
        # A meter's reading at midnight ends the day before.
        cut = fpcb.backtest(rows[rows.time <= f"{end}T00:00Z"], **keys).bands.drop(columns="observed")
        cut = cut[cut.time - pd.to_timedelta(cut.horizon, "D") < f"{end}T00:00Z"]
        assert_same(cut, whole.bands.drop(columns="observed")[: len(cut)])
    latest = fpcb.fit(rows, **keys).predict().merge(whole.bands, on=["time", "horizon"])
    assert len(latest) and (latest.upper_95_x == latest.upper_95_y).all()
    whole.report(tmp_path / "report.html")


def test_quantiles_and_updates_are_columns_also_on_a_day_of_25_hours():
    rows = table(10, "2025-10-19", zone="Europe/Paris")
    result = fpcb.backtest(rows, quantiles=[0.975, 0.1], update_times=["12:00"], **KEYS)
    columns = ["forecast", "lower_50", "upper_50", "lower_80", "upper_80", "q10", "q97.5", "observed"]
    assert list(result.bands.columns[3:]) == columns
    assert list(result.updates.columns[3:]) == [*columns, "update_time"]
    assert (result.bands.query("horizon == 1").time.dt.day == 26).sum() == 25
    assert result.updates.observed.tolist() == rows.set_index("time").value[result.updates.time].tolist()
    scored = result.bands.query("horizon == 1").dropna()
    assert result.coverage.below_q10[0] == pytest.approx((scored.observed < scored.q10).mean())
    assert {"running_total_lower_80", "mean_upper_50"} <= set(result.days.columns)


def test_a_slot_that_equals_a_quantile_does_not_count_against_it():
    result = fpcb.backtest(table(6).assign(value=0.0), quantiles=[0.1], lower_limit=0, upper_limit=1, **QUICK)
    scored = result.bands.dropna()
    expected = np.where(scored.q10 == 0, 0.1, 1).mean()
    assert (scored.q10 == 0).any()
    assert result.coverage.below_q10[0] == pytest.approx(expected)


def test_a_covariate_moves_the_forecast_by_its_departure_from_the_usual():
    rng, rows = np.random.default_rng(0), table(50)
    heat, idle = rng.normal(0, 1, (2, 50)).repeat(24, axis=1)
    heat[-24:] = heat[-29 * 24 : -24].mean() + 1.5
    rows = rows.assign(heat=heat, idle=idle, value=20 + 4 * heat + rng.normal(0, 0.1, len(rows)))
    rows.loc[rows.index[-24:], "value"] = np.nan

    band = fpcb.fit(rows, covariates=["idle", "heat"], **QUICK).predict()

    assert band.effect_heat.mean() == pytest.approx(4 * 1.5, rel=0.2)
    assert band.effect_idle.abs().max() < 1


def test_a_lasting_change_is_in_its_table():
    rows = table(50)
    rows["value"] = rows.value - rows.heat + 8 * (rows.index >= 42 * 24)

    (change,) = fpcb.backtest(rows, **QUICK).changes.to_dict("records")

    assert (str(change["since"]), change["direction"], round(change["size"])) == ("2026-04-12", "up", 8)


def test_too_short_a_history_is_judged_by_the_slots_that_were_found():
    with pytest.raises(fpcb.InputError, match="60-minute slots observed, and has 5"):
        fpcb.backtest(table(5))
