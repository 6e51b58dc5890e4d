import re
from pathlib import Path

import pytest

from fpcb_stream.errors import InputError
from fpcb_stream.settings import SeriesSettings, Settings, load_settings
from fpcb_stream.settings.limits import Limits
from fpcb_stream.settings.resolved import ResolvedSettings, parse_resolved
from fpcb_stream.settings.root import Retention

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        path = tmp_path / "settings.toml"
        path.write_bytes(text.encode(encoding))
        return load_settings(path, **overrides)

    return load


def test_no_file_is_needed():
    assert load_settings().for_series("anything").levels == (0.8, 0.9, 0.95)


def test_a_name_wins_over_patterns_and_they_over_defaults(load):
    settings = load("""
        defaults = {timezone = "Europe/Paris", seed = 1}
        series."meter-7" = {seed = 4}
        series."meter-?" = {seed = 3}
        series."m*" = {seed = 2, lower_limit = 0}
        series."tank[1]" = {seed = 5}
    """)
    seeds = {
        name: settings.for_series(name).seed
        for name in ["x", "meter-12", "meter-1", "meter-7", "tank[1]", "tank1"]
    }
    assert seeds == {"x": 1, "meter-12": 2, "meter-1": 3, "meter-7": 4, "tank[1]": 5, "tank1": 1}
    assert (settings.for_series("meter-7").timezone, settings.for_series("meter-7").lower_limit) == (
        "Europe/Paris",
        0,
    )


def test_flags_override_the_environment_and_that_the_file(load, monkeypatch):
    monkeypatch.setenv("FPCB_NAMESPACE", "environment")
    monkeypatch.setenv("FPCB_REDIS_URL", "redis://environment")
    monkeypatch.setenv("FPCB_LIMITS__SERIES", "7")
    monkeypatch.setenv("FPCB_SERVICE_HOST", "not ours")
    settings = load('namespace = "file"\nshards = 2', redis_url="redis://flag")
    assert (settings.namespace, settings.redis_url) == ("environment", "redis://flag")
    assert (settings.shards, settings.limits.series) == (2, 7)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("defaults.window_days = 0", "defaults.window_days"),
        ("defaults.levels = [95]", "defaults.levels"),
        ("defaults.levels = []", "defaults.levels"),
        ("series.a.timzone = 'UTC'", "series.a.timzone: unknown key"),
        ("series.a.timezone = 'Mars/Olympus'", "series.a.timezone"),
        ("series.a.holidays = 'XX-YY'", "series.a.holidays"),
        ("series.a.slot_minutes = 7", "series.a.slot_minutes"),
        ("series.a.reading_minutes = 60", "reading_minutes"),
        ("series.a.horizon_days = 8", "series.a.horizon_days"),
        ("series.a.predictor = 'oracle'", "series.a.predictor"),
        ("series.a.lower_limit = nan", "series.a.lower_limit"),
        ("series.a.lower_limit = true", "series.a.lower_limit"),
        ("series.a = {lower_limit = 1, upper_limit = 0}", "lower_limit"),
        ("series.a.day_start = 6", "series.a.day_start"),
        ("series.a.update_times = ['12:10']", "update_times"),
        ("series.a.covariates = ['a']", "series.a.covariates"),
        ("series.a.exclude = [[2026-02-01, 2026-01-01]]", "series.a.exclude"),
        ("namespace = 'a{b}'", "namespace"),
        ("timezone = 'UTC'", "timezone: unknown key"),
        ("levels = [", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_refused_by_name(load, text, named):
    with pytest.raises(InputError, match=re.escape(named)) as refusal:
        load(text)
    assert "\n" not in str(refusal.value)


def test_a_small_window_lowers_the_warm_up_unless_that_is_set(load):
    assert load("defaults.window_days = 5").for_series("a").warmup_days == 5
    with pytest.raises(InputError, match="warmup_days"):
        load("defaults = {window_days = 10, warmup_days = 20}")


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, line_end):
    settings = load(line_end.join(["[series.'café']", "unit = '°C'", ""]), encoding)
    assert settings.for_series("café").unit == "°C"


def test_settings_come_back_whole_from_their_json():
    exclude = ["2026-01-01", ["2026-01-03T00:00", "2026-01-04T00:00Z"]]
    settings = SeriesSettings(day_start="06:00", exclude=exclude, update_times=["12:00"], lower_limit=0)
    stored = parse_resolved(ResolvedSettings(series=settings).as_json).series
    assert stored.model_dump() == settings.model_dump()
    assert (len(stored.excluded_days), len(stored.excluded_spans)) == (1, 1)


def test_the_example_file_is_valid():
    assert load_settings(ROOT / "config/settings.toml").for_series("grid_demand").covariates == (
        "temperature",
    )


@pytest.mark.parametrize("table", [Settings, SeriesSettings, Limits, Retention])
def test_every_key_is_documented(table):
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert [key for key in table.model_fields if not re.search(rf"`[\[\w.]*\b{key}\b", page)] == []
