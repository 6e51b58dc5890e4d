import json
import re

import numpy as np
import pytest

from fpcb_stream.clock import wall_clock
from fpcb_stream.connectors.current import DayBand
from fpcb_stream.connectors.mqtt import home_assistant
from fpcb_stream.engine.published import Published
from fpcb_stream.messages import BandMessage
from fpcb_stream.store.format.band_codec import pack_band
from fpcb_stream.store.server.private_server import PrivateServer
from tests.command import point_at, run
from tests.inline import NOW, QUICK, instant, sensor
from tests.lifetimes import eventually
from tests.mosquitto import Device, HomeAssistantView, Relay


def beat(service):
    for process in (service.ingester, service.scheduler, service.worker):
        process.beat()


@pytest.fixture
def start(start_bridge, monkeypatch):
    """A bridge whose clock follows the service's."""
    monkeypatch.setattr(home_assistant, "REFRESH_SECONDS", 0.02)
    monkeypatch.setattr("fpcb_stream.store.health.ALIVE_MILLISECONDS", 120_000)  # nothing beats by itself

    def start(url, service, **keys):
        ahead = service.now - wall_clock()
        beat(service)
        return start_bridge(url, service.settings, ahead, home_assistant=True, publish=False, **keys)

    return start


def test_a_device_follows_its_series(broker, start, banded, keep):
    service = banded(["kitchen"], series={"kitchen": {"unit": "kW"}}, public_url="https://example.org")
    (band,) = service.messages("bands")
    # A series this young need not have a total and a peak of its own.
    band["total"] = {"forecast": 231.5, "ranges": []}
    band["peak"] = {"forecast": 18.25, "time": band["times"][36], "ranges": []}
    message, key = BandMessage.model_validate(band), service.store.layout.keys.series("kitchen", "bands")
    service.redis.hset(key, f"{message.day.toordinal()}/1", pack_band(Published.of(message)))
    running = start(broker.url, service, topics=["#"])
    view = HomeAssistantView(keep(Device(broker.port, "#")))

    def entities(slot, outside):
        edges = band["bands"][-1]
        return {
            "Expected": str(band["forecast"][slot]),
            "Lower edge": str(edges["lower"][slot]),
            "Upper edge": str(edges["upper"][slot]),
            "Total today": "231.5",
            "Peak today": "18.25",
            "Peak time today": message.peak.time.isoformat(),
            "Outside the band": outside,
            "Lasting change": "OFF",
        }

    for slot, value, outside in ((24, 500, "ON"), (25, band["forecast"][25], "OFF")):
        service.feed("kitchen", [(band["times"][slot], value)], until=band["times"][slot + 1])
        running.ahead = service.now - wall_clock()
        beat(service)
        eventually(lambda: view.entities("kitchen") == entities(slot + 1, outside))  # noqa: B023
    units = {one["name"]: (one.get("unit_of_measurement"), one["device_class"]) for one in view.configs()}
    assert (units["Expected"], units["Total today"]) == (("kW", "power"), ("kWh", "energy"))
    assert view.configs()[0]["device"]["configuration_url"] == "https://example.org/#series=kitchen"
    assert (service.store.state.names(), service.rejected()) == (["kitchen"], [])  # none of it came back in

    running.stop()
    eventually(lambda: set(view.entities("kitchen").values()) == {"unavailable"})


def test_tomorrow_and_the_thresholds_have_entities_while_they_are_set(broker, start, banded, keep):
    service = banded(["a"], series={"a": {"horizon_days": 2, "thresholds": {"{{ fuse }}": 5}}})
    start(broker.url, service)
    view = HomeAssistantView(keep(Device(broker.port, "#")))
    eventually(
        lambda: view.entities("a").get("Chance of {{ fuse }} tomorrow", "unavailable") != "unavailable"
    )
    entities, bands = view.entities("a"), {band["horizon"]: band for band in service.messages("bands")}
    assert entities["Total tomorrow"] == str(bands[2]["total"]["forecast"])
    chance = 100 * bands[2]["thresholds"][0]["probability"]
    assert float(entities["Chance of {{ fuse }} tomorrow"]) == pytest.approx(chance, abs=0.05)
    topics = {config["name"]: config["json_attributes_topic"] for config in view.configs()}
    for horizon, name in ((1, "Total today"), (2, "Total tomorrow")):
        curves, band = json.loads(view.retained()[topics[name]]), bands[horizon]
        assert (instant(curves["start"]), curves["minutes"]) == (instant(band["times"][0]), 30)
        assert curves["expected"] == pytest.approx(band["forecast"], rel=1e-4)
        assert curves["lower"] == pytest.approx(band["bands"][-1]["lower"], rel=1e-4)

    service.store.settings.change("a", lambda _: {"horizon_days": 1, "thresholds": {}})
    eventually(lambda: len(view.entities("a")) == 8)


def test_a_lasting_change_has_an_entity_that_says_what_changed(broker, start, make_service, keep):
    service, since = make_service(defaults=QUICK | {"slot_minutes": 60}), instant("2026-02-22T00:00Z")
    service.feed("a", [(at, value + 4 * (at >= since)) for at, value in sensor("2026-01-10T00:00Z", NOW, 60)])
    (alert,) = [one for one in service.messages("alerts") if one["kind"] == "change"]
    start(broker.url, service)
    view = HomeAssistantView(keep(Device(broker.port, "#")))
    eventually(lambda: view.entities("a").get("Lasting change") == "ON")
    state = json.loads(view.retained()[f"{service.settings.namespace}/state/a"])
    assert state["change_attributes"]["summary"] == alert["summary"]


@pytest.mark.parametrize("size", [1e-9, 1e-4, 1, 1e11])
def test_the_longest_day_fits_the_recorder(size):
    band = DayBand(0, 0, 1, 0, 300_000, (0.95,), np.full((300, 3), -size * np.pi), None, None, [])
    assert len(home_assistant.curves_message("厨" * 200, band, 0.95)) < 16_000


def test_any_name_gets_valid_and_distinct_topics_and_a_forgotten_one_is_removed(
    broker, start, banded, keep, monkeypatch
):
    names = ["a b", "a/b", "{{ 1 }} +#", "厨房"]
    service = banded([], series={"heat": {"role": "covariate"}})
    for name in [*names, "heat"]:
        service.feed(name, [(service.now, 1)])
    running = start(broker.url, service, discovery_prefix="ha")
    view = HomeAssistantView(keep(Device(broker.port, "#")), "ha")
    eventually(
        lambda: (
            len(view.configs()) == 8 * len(names)
            and view.retained().get(f"{service.settings.namespace}/status")
        )
    )
    assert len({one["unique_id"] for one in view.configs()}) == 8 * len(names)
    for topic, payload in view.retained().items():
        if topic.startswith("ha/"):
            assert re.fullmatch(r"ha/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
            assert json.loads(payload)["device"]["name"] in names
    assert set(view.entities("a/b").values()) == {"unavailable"}  # it has no band yet

    running.stop()
    point_at(monkeypatch, service.settings)
    assert run("forget", "--series", "a/b").code == 0
    start(broker.url, service, discovery_prefix="ha")
    eventually(
        lambda: len(view.configs()) == 8 * 3 and not any("a%2Fb" in topic for topic in view.retained())
    )


def test_a_lost_connection_shows_and_a_broker_that_restarted_empty_gets_everything(
    broker, start, banded, keep
):
    service, relay = banded(["a"]), keep(Relay(broker.port))
    status = keep(Device(broker.port, "+/status"))
    running = start(relay.url, service)
    eventually(lambda: status.heard)
    relay.cut()
    eventually(lambda: [message.payload for message in status.heard] == [b"online", b"offline", b"online"])
    running.stop()
    start(broker.url, service)
    broker.stop()
    broker.start()
    view = HomeAssistantView(keep(Device(broker.port, "#")))
    eventually(lambda: len(view.entities("a")) == 8 and "unavailable" not in view.entities("a").values())


def test_entities_are_unavailable_while_the_service_or_redis_is_down(
    broker, start, banded, keep, monkeypatch
):
    monkeypatch.setattr(home_assistant, "_OVERDUE_SECONDS", 0.1)
    redis = keep(PrivateServer())
    service = banded(["a"], redis_url=redis.url)
    start(broker.url, service)
    view = HomeAssistantView(keep(Device(broker.port, "#")))

    def unavailable():
        return sum(state == "unavailable" for state in view.entities("a").values())

    eventually(lambda: len(view.entities("a")) == 8 and not unavailable())
    service.store.health.leave(service.ingester.id)
    eventually(lambda: unavailable() == 8)
    beat(service)
    eventually(lambda: not unavailable())
    redis.stop()
    eventually(lambda: unavailable() == 8)


@pytest.mark.parametrize("restarted", [False, True])
def test_values_are_unknown_between_midnight_and_the_new_band(broker, start, banded, keep, restarted):
    service = banded(["a"])
    view = HomeAssistantView(keep(Device(broker.port, "#")))
    if not restarted:
        running = start(broker.url, service)
        eventually(lambda: view.entities("a").get("Expected", "unavailable") != "unavailable")
    service.now = instant("2026-03-02T00:01Z")
    if restarted:
        running = start(broker.url, service)
    running.ahead = service.now - wall_clock()
    beat(service)
    eventually(lambda: list(view.entities("a").values()) == ["None"] * 7 + ["OFF"])


def test_home_assistants_stop_ends_the_holds_of_its_own_sensors(broker, device, start, make_service):
    service = make_service(defaults={"aggregate": "hold"}, series={"mean": {"aggregate": "mean"}})
    topics = [{"topic": "+/sensor/+/state", "series": "{2}"}, "plug"]
    device.say("esphome/status", "online", retain=True)
    running = start(broker.url, service, topics=topics)
    for topic in ("ha/sensor/kitchen/state", "ha/sensor/mean/state", "esphome/sensor/hall/state", "plug"):
        device.say(topic, "1")
    eventually(lambda: service.redis.xlen(service.key("readings")) == 4)
    running.stop()
    service.now = running.ahead + wall_clock() + 1  # the next bridge's clock starts from it
    start(broker.url, service, topics=topics)
    device.say("homeassistant/status", "offline", "online", "offline")
    device.say("plug", "2")
    device.say("esphome/status", "offline")
    eventually(lambda: service.redis.xlen(service.key("readings")) >= 7)
    entries = [fields for _, fields in service.redis.xrange(service.key("readings"))]
    assert [(one[b"series"], one.get(b"quality")) for one in entries[4:]] == [
        (b"kitchen", b"invalid"),
        (b"plug", None),
        (b"hall", b"invalid"),
    ]
    assert entries[4][b"time"] > entries[0][b"time"] and service.rejected() == []


def test_a_unit_of_several_classes_takes_that_of_its_sensor(broker, device, start, banded, keep):
    sensors = {"air": ("ppm", "carbon_dioxide"), "damp": ("%", "humidity"), "odd": ("%", "power")}
    service = banded([], series={name: {"unit": unit} for name, (unit, _) in sensors.items()})
    start(broker.url, service, topics=[{"topic": "statestream/sensor/+/state", "series": "{1}"}])
    view = HomeAssistantView(keep(Device(broker.port, "homeassistant/#")))
    for name, (_, device_class) in sensors.items():
        service.feed(name, [(service.now, 1)])
        device.say(f"statestream/sensor/{name}/device_class", json.dumps(device_class), retain=True)

    def classes(entity):
        return {
            one["device"]["name"]: one.get("device_class") for one in view.configs() if one["name"] == entity
        }

    eventually(lambda: classes("Expected") == {"air": "carbon_dioxide", "damp": "humidity", "odd": None})
    assert set(classes("Total today").values()) == {None} and service.rejected() == []
