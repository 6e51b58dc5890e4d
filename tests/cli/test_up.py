"""The live service: real processes, its own durable Redis, and the real clock."""

import json
import signal
import subprocess
from contextlib import contextmanager

import redis

from fpcb_stream.days.calendar import DAY, MINUTE, to_datetime
from fpcb_stream.service.process import wall_clock
from fpcb_stream.settings import load_settings
from fpcb_stream.store.private_server import running_url
from tests.command import COMMAND, run, wait_for
from tests.inline import sensor


@contextmanager
def service_up(config):
    with subprocess.Popen([*COMMAND, "up", "--no-web", "--config", config]) as process:
        try:
            wait_for(lambda: run("status", "--check", "--config", config).code == 0)
            with redis.Redis.from_url(running_url(load_settings(config)), decode_responses=True) as client:
                yield client
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0


def published(client, stream):
    return [json.loads(fields["json"]) for _, fields in client.xrange(f"fpcb:{stream}")]


def test_ninety_days_give_one_band_and_the_next_comes_at_a_real_day_boundary(tmp_path):
    config = tmp_path / "settings.toml"
    boundary = (wall_clock() + 45_000) // 1000 * 1000
    config.write_text(
        f"data_dir = '{tmp_path}'\n"
        f"defaults = {{day_start = '{to_datetime(boundary):%H:%M:%S}', bootstrap = 200}}"
    )
    with service_up(config) as client:
        pipeline = client.pipeline(transaction=False)
        for moment, value in sensor(boundary - 91 * DAY, boundary - 29 * MINUTE):
            pipeline.xadd("fpcb:readings", {"series": "kitchen", "time": moment, "value": value})
        pipeline.execute()
        (coverage,) = wait_for(lambda: published(client, "coverage"))
        wait_for(lambda: len(published(client, "bands")) == 2)
        today, tomorrow = published(client, "bands")

    start = f"{to_datetime(boundary):%Y-%m-%dT%H:%M:%SZ}"
    assert today["history_days"] == 90
    assert all(level["calibrated"] for level in today["bands"])
    assert today["issued_at"] < start <= tomorrow["issued_at"]
    assert tomorrow["times"][0] == start
    assert (coverage["id"], coverage["status"], coverage["observed_slots"]) == (today["id"], "scored", 48)

    with service_up(config) as client:
        assert published(client, "bands") == [today, tomorrow]
