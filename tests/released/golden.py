"""Feeds whose messages are kept from release 0.1.0, which wrote them with `python -m tests.released.golden`.

Between them they have gaps, a silent week, a clock change, an outage, late readings, limits, a counter, a
covariate, later horizons, intraday updates and each kind of alert that a series raises.
"""

import gzip
import json
import tempfile
from itertools import accumulate
from pathlib import Path

import tomli_w

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.settings import Settings
from fpcb_stream.store.server.private_server import PrivateServer
from tests.command import run, write_csv
from tests.inline import InlineService, instant, sensor, without_issue_time

FILE = Path(__file__).with_name("golden.json.gz")
COMMON = {"slot_minutes": 60, "bootstrap": 50, "warmup_days": 7, "window_days": 20, "levels": [0.8, 0.9]}
PAPER = {"preset": "paper", "sigma": 10.0, "dimension": 4}
BACKTESTS = {
    "paris": {"timezone": "Europe/Paris", "horizon_days": 2, "update_times": ["12:00"], "holidays": "FR"},
    "limits": {"lower_limit": 8.0, "reading_minutes": 30, "exclude": ["2026-03-12"], "stamp": "end"},
    "counter": {"aggregate": "counter", "day_start": "06:00"},
    "covariate": {"covariates": ["heat"]},
}
MODELS = {"default": {}, "paper": PAPER}


def _without(rows, *spans):
    return [row for row in rows if not any(instant(a) <= row[0] < instant(b) for a, b in spans)]


def backtest_messages(name, model, folder):
    keys = COMMON | MODELS[model] | BACKTESTS[name]
    rows = sensor("2026-03-01T00:00Z", "2026-04-14T09:00Z", keys.get("reading_minutes", 60))
    if name == "counter":
        rows = list(zip([at for at, _ in rows], accumulate(value for _, value in rows), strict=True))
    gaps = [("2026-03-14T03:00Z", "2026-03-14T06:00Z"), ("2026-03-17T02:00Z", "2026-03-17T20:00Z")]
    rows = _without(rows, *gaps, ("2026-03-31T12:00Z", "2026-04-10T05:00Z"))
    (folder / "settings.toml").write_text(tomli_w.dumps({"series": {name: keys}}))
    flags = ["--series", name, "--config", folder / "settings.toml", "--out", "-"]
    if "covariates" in keys:
        heat = _without(sensor("2026-02-28T00:00Z", "2026-04-20T00:00Z", 30), gaps[1])
        flags += ["--covariate", f"heat={write_csv(folder / 'heat.csv', heat)}"]
    result = run("backtest", write_csv(folder / "readings.csv", rows), *flags)
    assert result.code == 0, result.err
    return [without_issue_time(json.loads(line)) for line in result.out.splitlines()]


def service_messages(model, settings):
    """Five weeks on the wall clock, twice a day, after three weeks of history."""
    keys = COMMON | MODELS[model] | {"update_times": ["12:00"]}
    service = InlineService(settings.replace(defaults=keys), "2026-03-01T00:05Z")
    service.feed("hall", sensor("2026-02-08T00:00Z", "2026-03-01T00:00Z", 60))
    for half in range(70):
        day, start = half // 2, instant("2026-03-01T00:00Z") + half * DAY // 2
        rows = sensor(start, start + DAY // 2, 60)
        if day == 2:
            rows[3] = (rows[3][0], 99.0)
        elif day == 4:
            rows = [(at, 10.0) for at, _ in rows]
        elif day == 7:
            rows = sensor(start - 2 * DAY, start - 2 * DAY + 120 * MINUTE, 30) + rows[:2]
        service.add("hall", [] if 15 <= day < 25 else rows)
        if day == 10:  # the workers are away
            service.now = start + DAY // 2 + 60 * MINUTE
            service.ingester.drain()
            service.scheduler.drain()
        elif day not in (28, 29, 30):  # and here, the whole service
            service.run(start + DAY // 2 + 31 * MINUTE)
    streams = ("bands", "coverage", "updates", "alerts")
    messages = [without_issue_time(message) for stream in streams for message in service.messages(stream)]
    service.close()
    return messages


if __name__ == "__main__":
    golden = {}
    with PrivateServer() as server, tempfile.TemporaryDirectory() as scratch:
        for model in MODELS:
            golden[f"service {model}"] = service_messages(
                model, Settings(redis_url=server.url, namespace=model)
            )
            for name in BACKTESTS:
                golden[f"{name} {model}"] = backtest_messages(name, model, Path(scratch))
    FILE.write_bytes(gzip.compress(json.dumps(golden).encode(), mtime=0))
