import re
from typing import get_args
from urllib.parse import quote

import jsonschema
import pytest

from fpcb_stream.message_codes import AlertKind
from fpcb_stream.views import ranking
from fpcb_stream.views.health import SeriesState
from fpcb_stream.web.pages import static_text
from tests.command import wait_for
from tests.inline import QUICK, instant, sensor
from tests.web.fleet import METERS, MISSED_DAY, SHORT_DAY, TODAY
from tests.web.serving import AWKWARD_NAMES


@pytest.fixture
def get(fleet_client):
    return lambda path, **query: fleet_client.get(f"/v1/{path}", params=query).json()


def published(fleet, stream, message_id):
    (message,) = (message for message in fleet.messages(stream) if message["id"] == message_id)
    return message


def names(overview):
    return [row["series"] for row in overview["series"]]


@pytest.mark.parametrize(
    ("query", "message_id"),
    [
        ({}, f"kitchen/{TODAY}/1"),
        ({"_": 1775138460}, f"kitchen/{TODAY}/1"),
        ({"horizon": 2}, "kitchen/2026-04-03/2"),
        ({"day": "2026-04-03"}, "kitchen/2026-04-03/2"),
        ({"day": SHORT_DAY}, f"kitchen/{SHORT_DAY}/1"),
        ({"day": SHORT_DAY, "horizon": 2}, f"kitchen/{SHORT_DAY}/2"),
    ],
)
def test_a_band_is_the_message_that_was_published(get, fleet, query, message_id):
    assert get("series/kitchen/band", **query) == published(fleet, "bands", message_id)


@pytest.mark.parametrize(
    ("path", "status", "reason", "detail"),
    [
        ("nobody/band", 404, "unknown", "No series"),
        ("new/band", 404, "warming_up", "2 of 7 days"),
        ("new/band?day=2026-04-01", 404, "warming_up", "2 of 7 days"),
        ("silent/band", 404, "stale", "no readings"),
        (f"silent/band?day={TODAY}", 404, "stale", "no readings"),
        ("heat/band", 404, "covariate", "not forecast"),
        ("kitchen/band?day=2026-03-22", 404, "not_kept", "keep_band_days"),
        ("kitchen/band?day=2026-03-15", 404, "not_published", "first was for 2026-03-21"),
        ("kitchen/band?day=2026-03-21&horizon=2", 404, "not_published", "first was for 2026-03-22"),
        ("hall/band?day=2026-04-01", 404, "not_published", f"first was for {TODAY}"),
        ("silent/band?day=2026-03-18", 404, "not_published", "has had none"),
        (f"kitchen/band?date={MISSED_DAY}", 400, "bad_request", "date: there is no such parameter"),
        (f"kitchen/band?from={MISSED_DAY}", 400, "bad_request", "takes day, horizon"),
        (f"kitchen/day?Day={MISSED_DAY}", 400, "bad_request", "Day"),
        ("kitchen/band?horizons=2", 400, "bad_request", "horizons"),
        (f"kitchen/coverage?to={MISSED_DAY}", 400, "bad_request", "takes horizon"),
        ("kitchen/days?from=2026-03-02&to=2026-03-01", 400, "bad_request", "1 to 92 days"),
        ("kitchen/days?from=2025-03-02&to=2026-03-01", 400, "bad_request", "history route"),
        ("kitchen/days?to=2026-03-01", 400, "bad_request", "from"),
        ("kitchen/band?day=2026-04-09", 404, "not_published", "yet"),
        ("kitchen/band?horizon=3", 404, "not_published", "horizon_days is 2"),
        ("kitchen/band?horizon=8", 400, "bad_request", "horizon"),
        ("kitchen/band?day=tomorrow", 400, "bad_request", "day"),
        ("kitchen/day?day=9999-12-31", 400, "bad_request", "day"),
    ],
)
def test_no_band_comes_with_its_reason(fleet_client, path, status, reason, detail):
    response = fleet_client.get(f"/v1/series/{path}")
    assert (response.status_code, response.json()["reason"]) == (status, reason)
    assert detail in response.json()["detail"]


def test_an_old_band_is_not_passed_off_as_current(make_service, serve):
    service = make_service(defaults=QUICK)
    service.feed("hall", sensor("2026-02-21T00:00Z", "2026-03-01T00:00Z"))
    client = serve(service)
    assert client.get("/v1/series/hall/band").json()["day"] == "2026-03-01"
    service.now += 86_400_000
    assert client.get("/v1/series/hall/band").json()["reason"] == "stale"
    assert client.get("/v1/series/hall/band?day=2026-03-01").status_code == 200


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_any_name_can_be_asked_for(get, fleet_client, name):
    in_path = quote(name, safe="").replace(".", "%2E")
    assert fleet_client.get(f"/v1/series/{in_path}/band").json()["series"] == name
    assert get("series/-/band", series=name)["series"] == name


def test_today_has_its_finished_slots_its_band_and_its_update(get, fleet):
    day = get("series/kitchen/day")
    assert (day["day"], day["times"][0]) == (TODAY, "2026-04-01T22:00:00Z")
    assert [value is not None for value in day["values"]] == [True] * 32 + [False] * 16
    assert day["values"][30] == 9000
    assert day["band"] == published(fleet, "bands", f"kitchen/{TODAY}/1")
    assert day["updates"] == [published(fleet, "updates", f"kitchen/{TODAY}/1/12:00")]


def test_the_day_of_a_clock_change_has_its_real_slots(get):
    day = get("series/kitchen/day", day=SHORT_DAY)
    assert len(day["times"]) == len(day["values"]) == len(day["band"]["forecast"]) == 46


@pytest.mark.parametrize("horizon", [1, 2])
def test_coverage_agrees_with_the_messages(get, fleet, horizon):
    outcomes = [message for message in fleet.messages("coverage", "kitchen") if message["horizon"] == horizon]
    hits = {message["day"]: message["levels"][1]["covered"] for message in outcomes}
    coverage = get("series/kitchen/coverage", horizon=horizon)
    assert {day["day"]: day["levels"][1]["covered"] for day in coverage["days"]} == hits
    assert hits[MISSED_DAY] is False
    own, *updates = (row for row in coverage["windows"] if (row["level"], row["window"]) == (0.9, "all"))
    assert (own["days"], own["covered"]) == (len(hits), sum(hits.values()))
    assert [row["update_time"] for row in updates] == (["12:00"] if horizon == 1 else [])
    assert next(row for row in coverage["hours"] if row["hour"] == 20)["misses"] >= 1  # 18:00 UTC


def test_a_summary_has_the_firing_alerts_and_the_list_has_all(get, fleet):
    summary = get("series/kitchen/summary")
    assert (summary["state"], summary["today"], summary["last_day"]) == ("live", TODAY, "2026-04-03")
    assert (summary["settings"]["unit"], summary["settings"]["timezone"]) == ("kW", "Europe/Paris")
    assert ("breach", TODAY) in [(alert["kind"], alert["since"]) for alert in summary["alerts"]]
    assert get("series/kitchen/alerts") == fleet.messages("alerts", "kitchen")[::-1]


def test_the_overview_is_worst_first(get):
    overview = get("series", limit=500)
    order = names(overview)
    assert set(order[:2]) == {"silent", "kitchen"}
    assert order.index("hall") < order.index("new") < order.index("heat") == len(order) - 1
    assert names(get("series", state="attention")) == order[: overview["fleet"]["attention"]]
    assert overview["fleet"]["states"] == {
        "warming_up": 31,
        "live": 7,
        "stale": 1,
        "covariate": 1,
        "parked": 0,
        "catching_up": 0,
    }


def test_the_overview_is_searched_filtered_and_paged(get):
    page = get("series", search="METER", offset=25, limit=10)
    assert (page["total"], names(page)) == (30, METERS[25:])
    assert names(get("series", search="29 met")) == ["meter-29"]
    assert names(get("series", search="100% ?")) == [AWKWARD_NAMES[1]]
    assert names(get("series", state="stale")) == ["silent"]
    assert get("series", limit=0)["reason"] == "bad_request"


def test_the_search_ignores_accents(service, client):
    for name in ("Zürich", "Zurich-2", "Tromsø"):
        service.feed(name, [("2026-03-01T09:00Z", 1)])
    for search, found in [("zurich", 2), ("ZÜRICH", 2), ("zu\u0308r 2", 1), ("tromso", 1)]:
        assert client.get("/v1/series", params={"search": search}).json()["total"] == found


def test_a_sensor_that_has_been_silent_for_a_day_needs_attention(make_service, serve):
    own = {"replayed": {"clock": "data"}, "plug": {"aggregate": "hold", "max_gap_minutes": 10_000}}
    service = make_service(defaults=QUICK, series=own)
    for name in ("dead", "replayed", "plug"):
        service.add(name, sensor("2026-02-23T00:00Z", "2026-02-24T10:00Z"))
    service.feed("quiet since yesterday", sensor("2026-02-27T00:00Z", "2026-02-28T01:00Z"))
    client = serve(service)
    overview = client.get("/v1/series").json()
    assert [row["series"] for row in overview["series"] if row["silent"]] == ["dead"]
    assert (names(client.get("/v1/series?state=attention").json()), overview["fleet"]["silent"]) == (
        ["dead"],
        1,
    )
    assert client.get("/v1/series/dead/summary").json()["silent"]


def test_a_series_that_cannot_warm_up_needs_attention(make_service, serve):
    service = make_service(defaults=QUICK | {"slot_minutes": 30, "aggregate": "mean"})
    service.add("began at noon", sensor("2026-02-28T12:00Z", "2026-03-01T10:00Z"))
    service.add("sound", sensor("2026-02-27T12:00Z", "2026-03-01T10:00Z"))
    service.feed("hourly", sensor("2026-02-27T12:00Z", "2026-03-01T10:00Z", minutes=60))
    client = serve(service)
    overview = client.get("/v1/series").json()
    assert [(row["series"], row["cannot_warm_up"]) for row in overview["series"][:2]] == [
        ("hourly", True),
        ("began at noon", False),
    ]
    assert (overview["fleet"]["attention"], overview["fleet"]["cannot_warm_up"]) == (1, 1)
    assert client.get("/v1/series/hourly/summary").json()["cannot_warm_up"]


def test_the_open_slot_has_its_value_so_far_under_every_aggregate(make_service, serve):
    expected = {"mean": 20, "sum": 60, "last": 30, "counter": 20, "hold": None}
    own = {kind: {"aggregate": kind} for kind in expected}
    for kind in ("mean", "sum", "last"):
        own[kind]["reading_minutes"] = 5
    service = make_service(series=own, now="2026-03-01T09:20Z")
    for kind in expected:
        service.feed(kind, [(f"2026-03-01T09:{minute:02}Z", 2 * minute + 10) for minute in (0, 5, 10)])
    client = serve(service)
    minutes = (service.now - instant("2026-03-01T09:00Z")) / 60_000
    expected["hold"] = pytest.approx((5 * 10 + 5 * 20 + (minutes - 10) * 30) / minutes)
    for kind, value in expected.items():
        day = client.get(f"/v1/series/{kind}/day").json()
        slot = {"start": "2026-03-01T09:00:00Z", "value": value, "will_grow": kind in ("sum", "counter")}
        assert (day["open_slot"], set(day["values"])) == (slot, {None})


def test_a_breach_says_what_holds_now_and_for_how_long(make_service, serve):
    service = make_service(defaults=QUICK | {"timezone": "Europe/Paris"}, now="2025-10-25T22:01Z")
    service.feed("hall", sensor("2025-10-10T00:00Z", "2025-10-25T22:00Z"))
    client = serve(service)
    band = client.get("/v1/series/hall/band").json()
    inside = list(zip(band["times"], band["forecast"], strict=True))

    def after(readings, until):
        service.feed("hall", readings, f"2025-10-26T{until}Z")
        (alert,) = client.get("/v1/series/hall/summary").json()["alerts"]
        assert client.get("/v1/series").json()["series"][0]["alerts"] == [alert]
        return alert["now"]

    spikes = [(time, 500) for time, _ in inside[6:9]]  # from the second 02:00 of the night
    assert after(inside[:6] + spikes, "02:31").startswith(
        "Above the 95% band since 02:00 CET: 1 h 30 min outside, by up to 48"
    )
    assert after(inside[9:10], "03:01").startswith("Back inside the 95% band since 03:30, after 1 h 30 min")
    assert after([(inside[10][0], -500)], "03:31").startswith(
        "Below the 95% band since 02:00 CET: 2 h outside, by up to 5"
    )
    assert client.get("/v1/series/hall/alerts").json()[0]["details"]["largest_excess"] > 500
    service.feed("hall", inside[6:11], "2025-10-26T03:32Z")
    assert client.get("/v1/series/hall/summary").json()["alerts"] == []


def test_a_band_that_was_dropped_stays_so_when_more_are_kept(make_service, serve):
    service = make_service(defaults=QUICK | {"clock": "data", "keep_band_days": 1})
    service.feed("hall", sensor("2026-02-01T00:00Z", "2026-02-11T00:01Z"))
    client = serve(service)
    assert client.patch("/v1/series/hall/settings", json={"keep_band_days": 30}).is_success
    service.run()
    answer = client.get("/v1/series/hall/band?day=2026-02-08").json()
    assert (answer["reason"], "30" in answer["detail"]) == ("not_kept", False)


def test_a_preview_has_the_band_that_a_breach_is_judged_by(get):
    (row,) = get("series", search="kitchen", preview=True)["series"]
    assert row["preview"]["upper"] == get("series/kitchen/band")["bands"][-1]["upper"]


@pytest.mark.parametrize("field", ["progress", "alerts", None])
def test_a_damaged_series_hides_no_other(service, client, field):
    for name in ("sound", "damaged"):
        service.feed(name, sensor("2026-02-28T00:00Z", "2026-03-01T09:00Z"))
    state = service.key("{damaged}:state")
    if field:
        service.redis.hset(state, field, "[3]")
    else:
        service.redis.set(state, "not a hash")
    overview = client.get("/v1/series?preview=true").json()
    states = [(row["series"], row["state"]) for row in overview["series"]]
    assert states == [("damaged", "warming_up" if field == "alerts" else "parked"), ("sound", "warming_up")]
    assert "fpcb_redis_up 1.0" in client.get("/metrics").text


def test_a_large_fleet_is_answered_from_memory_and_read_meanwhile(service, monkeypatch):
    monkeypatch.setattr(ranking, "_CHEAP_SECONDS", -1)
    cache = ranking.RankingCache(service.store, lambda: service.now)
    service.feed("first", [("2026-03-01T09:00Z", 1)])
    before = cache.get()
    service.feed("second", [("2026-03-01T09:00Z", 1)])
    monkeypatch.setattr(ranking, "_REST_RATIO", float("inf"))
    assert cache.get() is before
    monkeypatch.setattr(ranking, "_REST_RATIO", 0)
    assert wait_for(lambda: cache.get().series[1:])[0].series == "second"


@pytest.mark.parametrize(("table", "codes"), [("STATE_WORDS", SeriesState), ("ALERT_WORDS", AlertKind)])
def test_the_dashboard_has_words_for_every_state_and_alert(table, codes):
    words = re.search(rf"const {table} = {{(.*?)}};", static_text("words.js"), re.DOTALL)[1]
    assert set(re.findall(r'(\w+): "', words)) == set(get_args(codes))


def test_answers_follow_the_openapi_description(fleet_client):
    description = fleet_client.get("/openapi.json").json()
    paths = ["/v1/status", "/v1/series"]
    paths += [
        f"/v1/series/{{name}}/{view}"
        for view in ("band", "summary", "day", "coverage", "hindcasts", "alerts")
    ]
    for path in paths:
        schema = description["paths"][path]["get"]["responses"]["200"]["content"]["application/json"][
            "schema"
        ]
        assert "$ref" in schema.get("items", schema)
        answer = fleet_client.get(path.format(name="kitchen")).json()
        jsonschema.validate(answer, schema | {"components": description["components"]})
