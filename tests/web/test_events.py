import json
import socket
from contextlib import contextmanager
from itertools import islice

import httpx

from fpcb_stream.web import events, server
from tests.outputs import alert, band, publish
from tests.web.serving import AWKWARD_NAMES, serving


def parsed(lines):
    fields = {}
    for line in lines:
        if line:
            key, _, value = line.partition(": ")
            fields[key] = value
        else:
            yield fields
            fields = {}


@contextmanager
def listening(client, last_id=None, **query):
    """Gives the events that carry a message, once the server has taken its place in the streams."""
    headers = {"Last-Event-ID": last_id} if last_id else {}
    with client.stream("GET", "/v1/events", params=query, headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        stream = parsed(response.iter_lines())
        assert "retry" in next(stream)
        yield (event for event in stream if "data" in event)


def ids(stream, count):
    return [json.loads(event["data"])["id"] for event in islice(stream, count)]


def test_every_listener_gets_what_is_published_after_it_came(client, service):
    publish(service.settings, band("before"))
    messages = [band(name) for name in AWKWARD_NAMES]
    with listening(client) as first, listening(client) as second:
        publish(service.settings, *messages)
        for stream in (first, second):
            received = [(event["event"], event["data"]) for event in islice(stream, len(messages))]
            assert received == [("band", message.model_dump_json()) for message in messages]


def test_events_are_filtered_by_series_and_type(client, service):
    with listening(client, series=["a", "b"], type="alert") as stream:
        service.redis.xadd(service.key("alerts"), {"series": "a", "json": "not a message"})
        publish(service.settings, band("a"), alert("c"), alert("a"), band("b"), alert("b"))
        assert ids(stream, 2) == [alert("a").id, alert("b").id]


def test_a_listener_that_comes_back_misses_nothing_and_repeats_nothing(client, service):
    with listening(client) as stream:
        publish(service.settings, band("seen"))
        last_id = next(stream)["id"]
    publish(service.settings, band("missed"), alert("missed"))
    with listening(client, last_id) as stream:
        assert set(ids(stream, 2)) == {band("missed").id, alert("missed").id}
        publish(service.settings, band("new"))
        assert ids(stream, 1) == [band("new").id]


def test_a_burst_larger_than_memory_arrives_whole(client, service, monkeypatch):
    monkeypatch.setattr(events, "_REMEMBERED", 10)
    burst = [band(f"meter-{number}") for number in range(700)]
    with listening(client) as stream:
        publish(service.settings, *burst)
        assert ids(stream, len(burst)) == [message.id for message in burst]


def test_zero_starts_from_the_oldest_message(fleet, fleet_client):
    expected = fleet.messages("updates")
    with listening(fleet_client, after="0", type=["update", "update_coverage"]) as stream:
        assert [json.loads(event["data"]) for event in islice(stream, len(expected))] == expected != []


def test_a_bad_id_or_type_is_refused(fleet_client):
    for query in ("after=yesterday", "type=gossip"):
        assert fleet_client.get(f"/v1/events?{query}").json()["reason"] == "bad_request"


def test_a_stopping_server_ends_its_streams_cleanly(service):
    with httpx.Client(timeout=60, trust_env=False) as listener:
        with serving(service.store, lambda: service.now) as client:
            response = listener.send(client.build_request("GET", "/v1/events"), stream=True)
        assert response.read().startswith(b"retry:")


def test_a_stopping_server_hangs_up_on_stalled_clients_without_a_traceback(service, monkeypatch, caplog):
    monkeypatch.setattr(server, "_GRACE_SECONDS", 1)
    publish(service.settings, *(band("x" * 100_000 + str(number)) for number in range(40)))
    with socket.socket() as listener, socket.socket() as sender:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        with serving(service.store, lambda: service.now) as client:
            for stalled, request in [
                (sender, b"POST /write HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\na"),
                (listener, b"GET /v1/events?after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n"),
            ]:
                stalled.connect((client.base_url.host, client.base_url.port))
                stalled.sendall(request)
            assert listener.recv(2000, socket.MSG_WAITALL).count(b"event: band") == 1
    assert caplog.messages == ["closed 2 connections that had not finished in 1 s"]
