import gzip
import json

import pytest

from fpcb_stream.store.server.private_server import PrivateServer
from tests.inline import QUICK, instant, sensor
from tests.web.serving import AWKWARD_NAMES

READING = {"series": "kitchen", "time": "2026-03-01T09:30:00Z", "value": 0.42}
ENTRY = READING | {"value": "0.42"}
LINE = b"kitchen value=0.42 1772357400000000000\n"


def queued(service):
    entries = service.redis.xrange(service.key("readings"))
    return [{key.decode(): value.decode() for key, value in fields.items()} for _, fields in entries]


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(READING).encode(),
        json.dumps([READING], indent=2).encode("utf-8-sig"),
        json.dumps({"readings": [READING | {"battery": 3}]}).encode("utf-16"),
        LINE,
    ],
    ids=["one", "batch", "wrapped", "line"],
)
def test_a_reading_is_in_redis_when_the_answer_comes(client, service, body):
    as_curl_sends = {"Content-Type": "application/x-www-form-urlencoded"}
    response = client.post("/v1/readings", content=body, headers=as_curl_sends)
    assert (response.status_code, response.json()) == (200, {"accepted": 1, "refused": []})
    assert queued(service) == [ENTRY]


def test_json_lines_lead_to_a_band(make_service, serve):
    service = make_service(defaults=QUICK)
    client = serve(service)
    history = sensor("2026-02-20T00:00Z", "2026-03-01T10:00Z")
    lines = [json.dumps({"series": "a", "time": time, "value": value}) for time, value in history]
    assert client.post("/v1/readings", content="\n".join(lines)).json()["accepted"] == len(history)
    service.run()
    assert [band["day"] for band in service.messages("bands")] == ["2026-03-01"]


def test_names_stay_as_they_are_and_a_missing_time_is_the_arrival(client, service):
    client.post("/v1/readings", json=[{"series": name, "value": 1} for name in AWKWARD_NAMES])
    expected = [{"series": name, "time": "2026-03-01T10:00:00Z", "value": "1"} for name in AWKWARD_NAMES]
    assert queued(service) == expected


def test_each_refused_item_has_its_reason_and_harms_no_other(make_service, serve):
    service = make_service(defaults={"timezone": "Europe/Paris"})
    faults = {
        "value is missing": READING | {"value": None},
        "is not finite": READING | {"value": float("nan")},
        "is not a number or text": READING | {"value": True},
        "value 'warm' is not a number": READING | {"value": "warm"},
        "ambiguous": READING | {"time": "2025-10-26T02:30"},
        "too far ahead": READING | {"time": "2027-01-01T00:00Z"},
        "series is missing": {"value": 1},
        "series is not UTF-8": READING | {"series": "\ud800"},
        "quality is not UTF-8": READING | {"quality": "\ud800"},
        "limits.name_length": READING | {"series": "x" * 5000},
        "not 'timestamp'": {"series": "a", "timestamp": 1772357400, "value": 1},
        "is an object": [1],
    }
    withdrawal = {"series": "a", "time": "1772357400", "quality": "invalid"}
    response = serve(service).post(
        "/v1/readings", content=json.dumps([*faults.values(), READING, withdrawal])
    )
    receipt = response.json()
    assert (response.status_code, receipt["accepted"]) == (200, 2)
    for index, (words, refusal) in enumerate(zip(faults, receipt["refused"], strict=True)):
        assert refusal["index"] == index and words in refusal["reason"]
    assert queued(service) == [ENTRY, withdrawal]
    assert [entry["reason"] for entry in service.rejected()] == [r["reason"] for r in receipt["refused"]]
    assert service.store.health.counters()["rejected"] == len(faults)


def test_nothing_accepted_is_an_error(client):
    response = client.post("/v1/readings", json=READING | {"value": "warm"})
    assert (response.status_code, response.json()["refused"][0]["series"]) == (422, "kitchen")


def test_a_body_that_cannot_be_read_stores_nothing(client, service):
    for content, headers, status, words in [
        (b"", {}, 400, "empty"),
        (json.dumps(READING).encode() + b'\n{"series": ', {}, 400, "line 2"),
        (b"[" * 100_000, {}, 400, "nested"),
        (gzip.compress(LINE)[:-9], {"Content-Encoding": "gzip"}, 400, "gzip"),
        (gzip.compress(LINE), {}, 400, "Content-Encoding"),
        (LINE, {"Content-Encoding": "br"}, 415, "gzip or identity"),
    ]:
        response = client.post("/v1/readings", content=content, headers=headers)
        assert response.status_code == status and words in response.json()["detail"]
    assert "precision" in client.post("/v1/readings?precision=days", content=LINE).json()["detail"]
    assert queued(service) == []


def test_limits_hold_however_the_body_comes(make_service, serve):
    service = make_service(web={"body_bytes": 2000, "batch_readings": 10})
    client = serve(service)
    padded = LINE + b"\n" * 2000
    for limit, request in [
        ("web.body_bytes", {"content": padded}),
        ("web.body_bytes", {"content": iter([padded[:1500], padded[1500:]])}),
        ("web.body_bytes", {"content": gzip.compress(padded), "headers": {"Content-Encoding": "gzip"}}),
        ("web.batch_readings", {"content": LINE * 11}),
    ]:
        response = client.post("/v1/readings", **request)
        assert response.status_code == 413 and limit in response.json()["detail"]
    assert queued(service) == []
    assert client.post("/v1/readings", content=(LINE * 10).ljust(2000)).json()["accepted"] == 10


@pytest.mark.parametrize("path", ["/write?db=telegraf", "/api/v2/write?org=home&bucket=telegraf"])
def test_influxdb_outputs_get_the_answers_they_expect(client, service, path):
    headers = {"Content-Type": "text/plain; charset=utf-8", "Content-Encoding": "gzip"}
    assert client.post(path, content=iter([gzip.compress(LINE)]), headers=headers).status_code == 204
    partial = client.post(f"{path}&precision=s", content=b"kitchen value=1 1772357400\ncaf\xe9 value=2")
    assert partial.status_code == 400
    assert partial.json()["error"] == "partial write: 1 refused; line 2: series is not UTF-8 text"
    assert queued(service) == [ENTRY, ENTRY | {"value": "1"}]


def test_a_full_backlog_asks_the_sender_to_come_back(make_service, serve):
    service = make_service(limits={"backlog": 2})
    client = serve(service)
    assert client.post("/v1/readings", json=[READING] * 2).status_code == 200
    response = client.post("/v1/readings", json=READING)
    assert (response.status_code, response.json()["reason"]) == (503, "backlog_full")
    assert response.headers["Retry-After"]
    service.run()
    assert client.post("/v1/readings", json=READING).status_code == 200
    assert service.store.intake.read(["kitchen"])[0].newest == instant(READING["time"])


def test_without_redis_nothing_is_acknowledged(make_service, serve):
    with PrivateServer() as redis:
        client = serve(make_service(redis_url=redis.url))
        assert client.get("/healthz").json() == {"status": "ok"}
    response = client.post("/v1/readings", json=READING)
    assert (response.status_code, response.json()["reason"]) == (503, "unavailable")
    assert client.get("/healthz").status_code == 503
