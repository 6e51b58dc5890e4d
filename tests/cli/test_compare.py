import json

import numpy as np
import pytest

from fpcb_stream.cli.main import main

CONFIG = """
[defaults]
slot_minutes = 60
levels = [0.8]
bootstrap = 50
warmup_days = 8
predictor = "mean"
band = "conformal"
"""


@pytest.fixture
def run(capsys, tmp_path):
    def command(name, days, *options, config=CONFIG):
        """On a history that repeats each week, but for a little noise."""
        rng = np.random.default_rng(0)
        values = np.resize(rng.normal(size=7 * 24), days * 24) + rng.normal(scale=0.05, size=days * 24)
        times = np.datetime64("2025-01-01T00:00:00") + np.arange(len(values)) * np.timedelta64(1, "h")
        file, settings = tmp_path / "weekly.csv", tmp_path / "settings.toml"
        file.write_text("time,value\n" + "".join(f"{t}Z,{v}\n" for t, v in zip(times, values, strict=True)))
        settings.write_text(config)
        jobs = ["--jobs", "1"] if name == "compare" else []
        with pytest.raises(SystemExit) as stopped:
            main([name, str(file), "--series", "weekly", "--config", str(settings), *jobs, *options])
        return stopped.value.code, *capsys.readouterr()

    return command


def test_the_method_that_suits_the_data_comes_first_and_is_advised(run):
    code, out, err = run(
        "compare", 40, "--predictor", "seasonal", "--predictor", "persistence", "--format", "json"
    )

    rows = json.loads(out)
    assert code == 0
    assert [(row["predictor"], row["tied"]) for row in rows] == [
        ("seasonal", True),
        ("mean", False),
        ("persistence", False),
    ]
    assert rows[1]["behind"] == pytest.approx(rows[1]["score"] - rows[0]["score"])
    assert 'set predictor = "seasonal" for' in err


def test_its_figures_are_those_of_a_backtest_on_the_last_days(run, tmp_path):
    run("backtest", 30, "--out", str(tmp_path / "messages.jsonl"))
    messages = map(json.loads, (tmp_path / "messages.jsonl").read_text().splitlines())
    days = [message["levels"][0] for message in messages if message.get("status") == "scored"][-10:]

    _, out, err = run("compare", 30, "--band", "conformal", "--days", "10", "--format", "json")

    (row,) = json.loads(out)
    assert row["days"] == 10
    assert row["score"] == pytest.approx(np.mean([day["width"] + 10 * day["max_excess"] for day in days]))
    assert row["coverage_0.8"] == pytest.approx(np.mean([day["covered"] for day in days]))
    assert "Keep mean+conformal" in err


def test_by_default_every_predictor_and_band_is_tried_and_a_short_history_is_flagged(run):
    code, out, err = run("compare", 11, "--paper")

    assert code == 0
    assert sum("+" in line for line in out.splitlines()) == 14
    assert "arh-rkhs+mes (paper)" in out
    assert "too short" in err


def test_a_history_with_no_day_to_score_is_an_error(run):
    code, out, err = run("compare", 5, "--band", "gp")

    assert (code, out) == (2, "")
    assert "warmup_days" in err


def test_a_users_forecast_is_ranked_on_the_days_that_it_covers(run, tmp_path):
    run("backtest", 24)
    header, *rows = (tmp_path / "weekly.csv").read_text().splitlines()
    near = [f"{row.split(',')[0]},{float(row.split(',')[1]) + 0.01 * (n % 3)}" for n, row in enumerate(rows)]
    options = ["--band", "conformal", "--against", str(tmp_path / "mine.csv"), "--format", "json"]

    (tmp_path / "mine.csv").write_text("\n".join([header, *near[: 20 * 24]]))
    _, out, err = run("compare", 24, *options)
    ranking = json.loads(out)
    assert [row["predictor"] for row in ranking] == ["external", "mean"]
    assert 0 < ranking[0]["days"] <= 12 and ranking[0]["rmse"] < 0.02
    assert "forecast_from" in err

    (tmp_path / "mine.csv").write_text("\n".join([header, *near[:48]]))
    assert "your forecast has every slot of no day" in run("compare", 24, *options)[2]
    assert "--against" in run("compare", 24, "--predictor", "external")[2]
