"""The format `alertmanager`, against a real one."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from fpcb_stream.clock import wall_clock
from fpcb_stream.connectors import sink
from fpcb_stream.connectors.webhooks import delivery
from fpcb_stream.connectors.webhooks.delivery import configured_webhooks
from fpcb_stream.engine.alerts.state import AlertState, Episode
from tests import outputs
from tests.command import point_at, run
from tests.connectors.prometheus.servers import Alertmanager
from tests.connectors.webhooks.endpoint import Endpoint
from tests.lifetimes import eventually


@pytest.fixture
def alertmanager(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "RESEND_SECONDS", 0.05)
    monkeypatch.setattr(sink, "FIRST_RETRY_SECONDS", 0.01)
    with Endpoint() as pager, Alertmanager(tmp_path, pager.url) as server:
        server.pages = lambda: [(page["status"], page["commonLabels"]["key"]) for page in pager.accepted]
        yield server


def until(condition, service):
    """Deliver with a driver that starts afresh, as after a restart."""
    (webhook,) = configured_webhooks(service.settings, service.store)
    with closing(webhook):
        driver = sink.SinkDriver(service.store, webhook, wall_clock)
        return eventually(lambda: not driver.step() and condition())


def alert(series, day=1, **changes):
    return outputs.alert(series, day).model_copy(update={"issued_at": datetime.now(UTC), **changes})


def test_an_alert_is_kept_alive_through_restarts_of_either_side_until_it_resolves(
    alertmanager, make_service, monkeypatch
):
    table = {"url": alertmanager.url, "format": "alertmanager", "labels": {"severity": "page"}}
    service = make_service(public_url="https://example.org", alerts={"webhooks": {"am": table}})
    first, second = alert('Küche "1"', 1), alert('Küche "1"', 2)
    outputs.publish(service.settings, first, second)
    until(lambda: len(alertmanager.firing()) == 2, service)
    shown = next(one for one in alertmanager.firing() if one["labels"]["key"] == first.key)
    labels = {"alertname": "fpcb_stale", "kind": "stale", "series": 'Küche "1"', "severity": "page"}
    assert shown["labels"] == labels | {"key": first.key}
    assert shown["generatorURL"] == "https://example.org/#series=K%C3%BCche%20%221%22&day=2026-03-01"
    assert shown["annotations"]["summary"] == 'Küche "1": Silent'
    assert datetime.fromisoformat(shown["endsAt"]) > datetime.now(UTC) + timedelta(minutes=2)
    until(lambda: min(one["endsAt"] for one in alertmanager.firing()) > shown["endsAt"], service)

    alertmanager.stop()  # it keeps alerts in memory only
    alertmanager.start()
    until(lambda: len(alertmanager.firing()) == 2, service)

    outputs.publish(service.settings, alert('Küche "1"', 1, state="resolved"))
    until(lambda: ("resolved", first.key) in alertmanager.pages(), service)
    assert [one["labels"]["key"] for one in alertmanager.firing()] == [second.key]
    monkeypatch.setattr(delivery, "_END_REPEATED_FOR", timedelta(0))
    until(lambda: service.redis.hkeys(service.key("open-alerts:am")) == [second.key.encode()], service)


def test_the_end_of_an_alert_is_repeated_though_the_scheduler_restarts(make_service):
    with Endpoint() as endpoint:
        service = make_service(alerts={"webhooks": {"am": {"url": endpoint.url, "format": "alertmanager"}}})
        outputs.publish(service.settings, alert("a"), alert("a", state="resolved"))
        until(lambda: len(endpoint.accepted) == 2, service)
        until(lambda: len(endpoint.accepted) == 3, service)
    firing, resolved, repeated = endpoint.accepted
    assert repeated == resolved != firing


def test_an_alert_whose_end_will_never_come_is_resolved(alertmanager, make_service, monkeypatch):
    table = {"url": f"{alertmanager.url}/api/v2/alerts", "format": "alertmanager"}
    service = make_service(alerts={"webhooks": {"am": table}})
    names = ["forgotten", "kept", "unwanted"]
    stale = AlertState(firing=[Episode(kind="stale", day=1, summary="")]).to_json()
    for name in names:
        service.feed(name, [(service.now, 1)])
    for name in names:
        service.redis.hset(service.store.layout.keys.series(name, "state"), "alerts", stale)
    outputs.publish(service.settings, *map(alert, names))
    until(lambda: len(alertmanager.firing()) == 3, service)
    point_at(monkeypatch, service.settings)
    assert run("forget", "--series", "forgotten").code == 0
    monkeypatch.setattr(delivery, "_TRUSTED_FOR", timedelta(0))
    service = make_service(alerts={"webhooks": {"am": table | {"series": ["forgotten", "kept"]}}})
    until(lambda: [one["labels"]["series"] for one in alertmanager.firing()] == ["kept"], service)
