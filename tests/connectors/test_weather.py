import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import fpcb_stream as fpcb
from fpcb_stream.connectors import weather
from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.source import SourceDriver
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.settings.weather import Place, WeatherSettings
from tests.command import COMMAND, point_at, run, wait_for, write_csv
from tests.connectors.open_meteo import OpenMeteoServer
from tests.inline import NOW, QUICK, instant

HOUR = 60 * MINUTE
BERLIN = [52.52, 13.41]
SUNSHINE = "open-meteo/52.5,13.4/sunshine"


def sky(variable, instants, day_before=True):
    """Each day has its own cloud, temperature and wind."""
    luck = np.sin(instants // DAY * 12.9898 + len(variable)) * 43758.5453 % 1
    sun = np.maximum(-np.cos(2 * np.pi * instants / DAY), 0)
    return 800 * luck * sun if variable == "shortwave_radiation" else 20 * luck


def panel(end=NOW, days=30):
    instants = np.arange(instant(end) // DAY * DAY - days * DAY, instant(end), 30 * MINUTE)
    noise = np.random.default_rng(0).normal(0, 0.05, len(instants))
    values = sky("shortwave_radiation", instants + 15 * MINUTE) / 100 + noise
    return list(zip(instants.tolist(), values.round(3).tolist(), strict=True))


def table(rows):
    return pd.Series(
        [value for _, value in rows], pd.to_datetime([at for at, _ in rows], unit="ms", utc=True)
    )


@pytest.fixture
def server(keep, monkeypatch):
    server = keep(OpenMeteoServer(sky))
    monkeypatch.setenv("FPCB_WEATHER__URL", server.url)
    return server


@pytest.fixture
def pull(server, keep):
    """`pull(service)` gives a function that does the requests which are due, and returns how many it made."""

    def make(service, **keys):
        source = weather.WeatherSource(
            service.store, WeatherSettings(url=server.url, **keys), lambda: service.now
        )
        driver = keep(closing(SourceDriver(service.store, source)))

        def step():
            before = len(server.queries)
            while driver.step():
                pass
            service.run()
            return len(server.queries) - before

        return step

    return make


def stored(service, name):
    (intake,) = service.store.intake.read([name])
    return service.store.intake.source(name, service.settings.for_series(name), intake)


def test_each_variable_is_placed_by_its_own_stamp(server):
    server.weather = lambda variable, instants, day_before: instants % (10 * DAY) / MINUTE
    with closing(weather.OpenMeteo(WeatherSettings(url=server.url))) as api:
        series = api.fetch(Place(0, 0), range(20_001, 20_003), day_before=True)
    assert len(series) == 3
    for readings in series.values():
        assert readings.values.tolist() == list(range(1440 + 15, 3 * 1440, 30))
        assert np.array_equal(readings.instants % (10 * DAY), readings.values * MINUTE)


def test_neighbours_share_their_weather_and_their_bands_gain_by_it(make_service, pull, server):
    series = {"roof": {"location": BERLIN}, "shed": {"location": [52.49, 13.38]}}
    service = make_service(defaults=QUICK | {"upper_limit": 20}, series=series)
    assert pull(service)() == 2
    assert {(one["latitude"], one["longitude"]) for one in server.queries} == {("52.5", "13.4")}
    assert stored(service, SUNSHINE).values.max() > 500  # `[defaults]` are not the weather's
    for name in ("roof", "plain"):
        service.feed(name, panel())
    roof, plain = (service.messages("bands", name)[-1] for name in ("roof", "plain"))
    width = lambda band: np.subtract(band["bands"][0]["upper"], band["bands"][0]["lower"]).mean()  # noqa: E731
    assert roof["warnings"] == [] and width(roof) < width(plain) / 2


def test_renewals_change_only_the_future_and_an_outage_is_filled(make_service, pull, server):
    service = make_service(defaults=QUICK)
    step, other = pull(service), pull(service)
    assert step() == 0  # no series has a location
    service.store.settings.change("roof", lambda _: {"location": BERLIN})
    forecast = 2
    server.weather = lambda variable, instants, day_before: np.full(
        len(instants), 1 if day_before else forecast
    )
    assert (step(), step(), other()) == (2, 0, 0)
    forecast, service.now = 3, instant("2026-03-01T12:00Z")
    assert step() == 1
    forecast, service.now = 4, instant("2026-03-06T12:00Z")
    assert step() == 2
    readings = stored(service, SUNSHINE).between(instant("2026-02-28T00:00Z"), instant("2026-03-08T00:00Z"))
    assert readings.values.tolist() == [1] * 48 + [2] * 24 + [3] * 120 + [1] * 96 + [4] * 96


def test_days_that_have_no_forecast_are_asked_for_once_a_day(make_service, pull, server):
    server.weather = lambda variable, instants, day_before: np.full(
        len(instants), np.nan if day_before else 1
    )
    service = make_service(defaults=QUICK | {"location": BERLIN})
    step = pull(service)
    assert step() == 2
    service.now += HOUR
    assert step() == 1


def test_a_refusal_is_quoted_without_the_key_and_the_band_is_plain(make_service, pull, server):
    server.refusal = 400, "The supplied API key s3cret is invalid"
    service = make_service(defaults=QUICK | {"location": BERLIN})
    with pytest.raises(PeerError, match=r"HTTP 400 .*key \*\*\* is invalid") as refusal:
        pull(service, api_key="s3cret")()
    assert refusal.value.retry_after >= 60 and server.queries[0]["apikey"] == "s3cret"
    service.feed("roof", panel(days=10))
    assert service.messages("bands")[-1]["warnings"] == ["covariate_missing"]


def test_the_free_service_is_not_asked_past_its_limit(server, monkeypatch):
    monkeypatch.setattr(weather, "PUBLIC_URL", server.url + "/v1/forecast?host={}api")
    server.weather = lambda variable, instants, day_before: np.zeros(len(instants))
    monkeypatch.setattr(weather, "_BURST_CALLS", 10)
    year = range(20_000, 20_365)  # which counts as 7.8 calls
    with closing(weather.OpenMeteo(WeatherSettings())) as free:
        free.fetch(Place(0, 0), year, True)
        with pytest.raises(PeerError, match="used up"):
            free.fetch(Place(0, 0), year, True)
    with closing(weather.OpenMeteo(WeatherSettings(api_key="key"))) as paid:
        for day_before in (True, True, False):
            paid.fetch(Place(0, 0), year, day_before)
    hosts = ["previous-runs-api", *["customer-previous-runs-api"] * 2, "customer-api"]
    assert [query["host"] for query in server.queries] == hosts


def test_a_model_fetches_its_weather_for_each_update_and_saves_no_key(server, tmp_path, monkeypatch):
    monkeypatch.delenv("FPCB_WEATHER__URL")
    (config := tmp_path / "settings.toml").write_text(f'[weather]\nurl = "{server.url}"\napi_key = "s3cret"')
    power = table(panel("2026-03-01T00:00Z")).rename("roof")
    whole = fpcb.fit(power, location=BERLIN, config=config, **QUICK).predict()
    fpcb.fit(power[:-480], location=BERLIN, config=config, **QUICK).save(saved := tmp_path / "roof.fpcb")
    assert "s3cret" not in saved.read_text()
    pd.testing.assert_frame_equal(fpcb.load(saved).update(power[-480:]).predict(), whole)
    truth = sky("shortwave_radiation", instant("2026-03-01T00:15Z") + np.arange(48) * 30 * MINUTE) / 100
    assert np.abs(whole["forecast"] - truth).max() < 0.5


def test_files_get_weather_and_do_without_it(server, tmp_path):
    file = write_csv(tmp_path / "roof.csv", panel("2026-03-01T00:00Z", days=12))
    (config := tmp_path / "settings.toml").write_text(f"[defaults]\nlocation = {BERLIN}\nbootstrap = 100")
    done = run("forecast", file, "--series", "roof", "--config", config, "--format", "json")
    assert done.code == 0 and "covariate_missing" not in done.out and "covariate" not in done.err
    assert all(name.endswith("_previous_day1") for one in server.queries for name in one["hourly"].split(","))
    server.refusal = 503, "Down for repairs"
    done = run("forecast", file, "--series", "roof", "--config", config, "--format", "json")
    assert done.code == 0 and "covariate_missing" in done.out and done.err.count("Down for repairs") == 1


def test_the_scheduler_fetches_once_a_location_is_set(server, service, monkeypatch):
    point_at(monkeypatch, service.settings)
    with subprocess.Popen([*COMMAND, "scheduler"]) as scheduler:
        try:
            service.store.settings.change("roof", lambda _: {"location": BERLIN, "window_days": 10})
            wait_for(lambda: len(server.queries) == 2 and service.redis.xlen(service.key("readings")))
        finally:
            scheduler.terminate()
    assert scheduler.returncode == 0
