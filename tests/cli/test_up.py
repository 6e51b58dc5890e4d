"""The live service: real processes, its own durable Redis, and the real clock."""

import json
import signal
import subprocess
from contextlib import contextmanager

import redis
import tomli_w

from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import DAY, MINUTE, to_datetime
from fpcb_stream.settings import load_settings
from fpcb_stream.store.server.private_server import running_url
from tests.command import COMMAND, run, wait_for
from tests.inline import sensor
from tests.mosquitto import Device, Mosquitto


@contextmanager
def service_up(config, *flags):
    with subprocess.Popen([*COMMAND, "up", "--no-web", *flags, "--config", config]) as process:
        try:
            wait_for(lambda: run("status", "--check", "--config", config).code == 0)
            with redis.Redis.from_url(running_url(load_settings(config)), decode_responses=True) as client:
                yield client
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0


def published(client, stream, name):
    entries = client.xrange(f"fpcb:{stream}")
    return [json.loads(fields["json"]) for _, fields in entries if fields["series"] == name]


def send(client, name, days, boundary):
    """History up to the last slot before the boundary."""
    pipeline = client.pipeline(transaction=False)
    for moment, value in sensor(boundary - days * DAY, min(boundary - 29 * MINUTE, wall_clock())):
        pipeline.xadd("fpcb:readings", {"series": name, "time": moment, "value": value})
    pipeline.execute()


def test_it_runs_the_mqtt_bridge_that_the_settings_describe(tmp_path):
    with Mosquitto(tmp_path) as broker, Device(broker.port, "fpcb/status") as device:
        mqtt = {"broker": broker.url, "topics": ["hall"], "home_assistant": True}
        config = tmp_path / "settings.toml"
        config.write_text(tomli_w.dumps({"data_dir": str(tmp_path / "data"), "mqtt": mqtt}))
        with service_up(config, "--no-archive") as client:
            wait_for(lambda: b"online" in [message.payload for message in device.heard])
            device.say("hall", "1")
            wait_for(lambda: client.keys("fpcb:{hall}:*"))


def test_a_role_that_refuses_its_settings_stops_the_service(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(tomli_w.dumps({"data_dir": str(tmp_path), "web": {"host": "no such host name" * 9}}))
    ended = subprocess.run(
        [*COMMAND, "up", "--no-archive", "--config", config], capture_output=True, text=True
    )
    assert ended.returncode == 2
    assert "web.host" in ended.stderr and "web server stopped on bad settings" in ended.stderr


def test_ninety_days_give_one_band_and_the_next_comes_at_a_real_day_boundary(tmp_path):
    now = wall_clock() // 1000 * 1000
    # A day ends every two seconds for some series, so there is one close ahead however slow the start was.
    boundaries = {"kitchen": now + DAY // 2} | {f"hall-{n}": now + 2000 * n for n in range(140)}
    series = {name: {"day_start": f"{to_datetime(end):%H:%M:%S}"} for name, end in boundaries.items()}
    config = tmp_path / "settings.toml"
    defaults = {"bootstrap": 100, "warmup_days": 4}
    config.write_text(tomli_w.dumps({"data_dir": str(tmp_path), "defaults": defaults, "series": series}))

    with service_up(config) as client:
        send(client, "kitchen", 91, boundaries["kitchen"])
        for lead in (9000, 25_000, 60_000):
            hall = next(name for name in list(series)[1:] if boundaries[name] > wall_clock() + lead)
            send(client, hall, 6, boundaries[hall])
            start = f"{to_datetime(boundaries[hall]):%Y-%m-%dT%H:%M:%SZ}"
            if wait_for(lambda hall=hall: published(client, "bands", hall))[0]["times"][0] < start:
                break
        (coverage,) = wait_for(lambda: published(client, "coverage", hall))
        wait_for(lambda: len(published(client, "bands", hall)) == 2)
        today, tomorrow = published(client, "bands", hall)
        (kitchen,) = wait_for(lambda: published(client, "bands", "kitchen"))

    assert kitchen["history_days"] == 90
    assert all(level["calibrated"] for level in kitchen["bands"])
    assert today["issued_at"] < start <= tomorrow["issued_at"]
    assert tomorrow["times"][0] == start
    assert (coverage["id"], coverage["status"], coverage["observed_slots"]) == (today["id"], "scored", 48)

    with service_up(config) as client:
        assert published(client, "bands", "kitchen") == [kitchen]
        assert published(client, "bands", hall) == [today, tomorrow]
        wait_for(lambda: run("status", "--check", "archiver", "--config", config).code == 0)
        rows = json.loads(run("history", "--series=kitchen", "--format=json", "--config", config).out)

    assert [row["forecast"] for row in rows if row["source"] == "published"] == kitchen["forecast"]
    hindcasts = [row for row in rows if row["source"] == "hindcast"]
    assert len(hindcasts) == (90 - 4) * 48 and all(row["observed"] is not None for row in hindcasts)
