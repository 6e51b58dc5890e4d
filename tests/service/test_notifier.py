import logging
import threading
from contextlib import closing, contextmanager

import pytest

from fpcb_stream.connectors import sink
from fpcb_stream.connectors.webhooks.delivery import Webhook
from fpcb_stream.days.calendar import DAY, to_instant
from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.service.notifier import Notifier
from fpcb_stream.store.migration.namespace import begin_migration
from fpcb_stream.store.outputs.alerts import FleetStore
from tests.connectors.webhooks.endpoint import HANG, SECRET, Endpoint, use_proxies
from tests.lifetimes import eventually
from tests.views.days import FIRST, NOW, alert


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(sink, "FIRST_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(sink, "BLOCK_SECONDS", 0.1)


@pytest.fixture
def with_hooks(make_service):
    def make(**endpoints):
        webhooks = {name: {"url": endpoint.url} for name, endpoint in endpoints.items()}
        return make_service(now=to_instant(NOW), alerts={"webhooks": webhooks})

    return make


@contextmanager
def running(service, count=1):
    stop = threading.Event()
    notifiers = [Notifier(service.store, service.settings, lambda: service.now) for _ in range(count)]
    threads = [threading.Thread(target=each.run, args=(stop,)) for each in notifiers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def publish(service, *alerts, entry_id="*"):
    for message in alerts:
        fields = {"series": message.series, "json": message.model_dump_json()}
        service.redis.xadd(service.key("alerts"), fields, entry_id)
    return [message.id for message in alerts]


def counted(service, counter):
    return service.store.health.counters().get(f"webhook_{counter}", 0)


def test_several_notifiers_deliver_each_alert_once_and_in_order(with_hooks):
    with Endpoint(500, 200, 429, 503) as endpoint:
        service = with_hooks(pager=endpoint)
        publish(service, alert(day=FIRST - 9), entry_id="1000-0")  # long before the webhook was set up
        expected = publish(service, alert(), alert(state="resolved"))
        with running(service, count=3):
            publish(service, alert("breach"))
            service.redis.xadd(service.key("alerts"), {"json": "not an alert"})
            expected += publish(service, *(alert("flatline", day=FIRST + day) for day in range(20)))
            eventually(lambda: counted(service, "delivered") == len(expected))
    assert endpoint.ids == expected
    assert counted(service, "retried") == 3


def test_a_dead_endpoint_holds_up_no_other_and_its_url_is_never_logged(with_hooks, caplog):
    caplog.set_level(logging.DEBUG)
    with Endpoint(then=HANG) as hung, Endpoint(then=500) as broken, Endpoint() as well:
        service = with_hooks(hung=hung, broken=broken, well=well)
        with running(service):
            expected = publish(service, alert(), alert("flatline"))
            eventually(lambda: well.ids == expected and hung.requests and counted(service, "retried") > 2)
    assert caplog.text.count("webhook broken: HTTP 500") == 1
    assert SECRET not in caplog.text


def test_what_is_undelivered_outlasts_a_restart(with_hooks):
    with Endpoint(then=503) as endpoint:
        service = with_hooks(pager=endpoint)
        with running(service):
            expected = publish(service, alert())
            eventually(lambda: counted(service, "retried"))
        expected += publish(service, alert(state="resolved"))
        endpoint.then = 200
        with running(service):
            eventually(lambda: endpoint.ids == expected)


def test_an_alert_is_given_up_when_refused_or_too_old(with_hooks, caplog):
    with Endpoint(400, then=503) as endpoint:
        service = with_hooks(pager=endpoint)
        with running(service):
            publish(service, alert(), alert("flatline"))
            eventually(lambda: counted(service, "retried"))
            assert counted(service, "dropped") == 1
            service.now += DAY
            eventually(lambda: counted(service, "dropped") == 2)
            endpoint.then = 200
            expected = publish(service, alert("unscored"))
            eventually(lambda: endpoint.ids == expected)
    assert "gave up on 'kitchen/stale/2026-01-05/firing': HTTP 400" in caplog.text


def test_delivery_goes_on_after_the_stream_is_lost(with_hooks):
    with Endpoint() as endpoint:
        service = with_hooks(pager=endpoint)
        with running(service):
            expected = publish(service, alert())
            eventually(lambda: counted(service, "delivered"))
            service.redis.delete(service.key("alerts"))
            expected += publish(service, alert("flatline"))
            eventually(lambda: endpoint.ids == expected)


def test_what_an_earlier_release_left_pending_is_delivered_after_the_migration(with_hooks):
    with Endpoint() as endpoint:
        service = with_hooks(pager=endpoint)
        expected = publish(service, alert())
        service.redis.xgroup_create(service.key("alerts"), "webhook:pager", "0")
        service.redis.xreadgroup("webhook:pager", "notifier", {service.key("alerts"): ">"})
        begin_migration(service.store)
        with running(service):
            eventually(lambda: endpoint.ids == expected)


def test_a_proxy_that_cannot_be_used_is_logged_and_counted(with_hooks, monkeypatch, caplog):
    with Endpoint() as endpoint:
        use_proxies(monkeypatch, all_proxy=endpoint.url.replace("http", "socks4"))
        service = with_hooks(pager=endpoint)
        with running(service):
            publish(service, alert())
            eventually(lambda: counted(service, "retried"))
    assert "webhook pager: the environment's proxy is not an http://" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize(("asked", "hours", "waited"), [(900, 24, 900), (900, 0.125, 450)])
def test_retry_after_is_kept_to_until_the_alert_is_too_old(make_service, asked, hours, waited):
    with Endpoint(429, headers=[("Retry-After", asked)]) as endpoint:
        table = {"url": endpoint.url, "retry_hours": float(hours)}
        service = make_service(now=to_instant(NOW), alerts={"webhooks": {"pager": table}})
        publish(service, alert())
        with closing(Webhook("pager", service.settings)) as webhook:
            driver = sink.SinkDriver(service.store, webhook, lambda: service.now)
            driver.step()
    assert waited - 60 < driver._retries.wait <= waited


def store_fleet(service, outcomes, last_day):
    for index in range(13):
        service.feed(f"meter-{index}", [(service.now, 1)])
    for index in range(13):
        alerts = AlertState(level=0.9, last_day=last_day, recent=outcomes[index:] + outcomes[:index])
        text = alerts.to_json() if index < 12 else "{"
        service.redis.hset(service.store.layout.keys.series(f"meter-{index}", "state"), "alerts", text)


def test_the_fleet_alert_goes_out_once_however_many_run(with_hooks):
    with Endpoint() as endpoint:
        service = with_hooks(pager=endpoint)
        store_fleet(service, "110" * 10, FIRST)
        with running(service, count=3):
            eventually(lambda: counted(service, "delivered"))
        store_fleet(service, "1111111110" * 3, FIRST + 30)
        with running(service, count=3):
            eventually(lambda: counted(service, "delivered") == 2)
    expected = ["*/fleet_drift/2026-01-05/firing", "*/fleet_drift/2026-01-05/resolved"]
    assert [message["id"] for message in service.messages("alerts")] == endpoint.ids == expected


def test_a_notifier_that_lost_the_race_publishes_nothing(service):
    fleet = FleetStore(service.store.layout)
    read = fleet.read()
    assert [fleet.publish(read, "{}", alert("fleet_drift", "*")) for _ in range(2)] == [True, False]
    assert len(service.messages("alerts")) == 1
