"""Writes the fixture of this release's stored format: `python -m tests.store.stored_format`.

Run it once for each format version, when that version is released, and never again.
"""

import base64
import gzip
import json
from functools import cache
from pathlib import Path

from fpcb_stream.service.overrides import set_keys
from fpcb_stream.settings import Settings
from fpcb_stream.store.format.export_file import write_snapshots
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.series.transfer import take_snapshot
from fpcb_stream.store.server.private_server import PrivateServer
from tests.inline import InlineService, sensor, without_issue_time

FOLDER = Path(__file__).with_name("formats")
KEYS = {
    "defaults": {
        "clock": "data",
        "slot_minutes": 60,
        "bootstrap": 100,
        "warmup_days": 7,
        "window_days": 30,
        "keep_band_days": 2,
    },
    "series": {
        "hall {2}: é": {"timezone": "Europe/Paris", "horizon_days": 2, "update_times": ["12:00"]},
        "kitchen": {"covariates": ["heat"], "holidays": "FR"},
        "heat": {"role": "covariate"},
    },
}
# So that a fixture has keys from `set`, curves that a limit has cut, and thresholds in its record.
OVERRIDES = {"upper_limit": 12.5, "thresholds": {"fuse": 12.0}, "breach_minutes": 60}
TARGETS = ("hall {2}: é", "kitchen")
STREAMS = ("bands", "coverage", "updates")


@cache
def fixture(version):
    return json.loads(gzip.decompress((FOLDER / f"{version}.json.gz").read_bytes()))


def write_fixture():
    """A namespace caught at work: a job is queued, readings are waiting, and bands await their scores."""
    with PrivateServer() as server:
        service = InlineService(Settings(redis_url=server.url, **KEYS))
        set_keys(service.store, "kitchen", OVERRIDES, service.now)
        service.add("heat", sensor("2026-01-01T00:00Z", "2026-03-01T00:00Z", 60))
        for name in TARGETS:
            service.feed(name, sensor("2026-01-01T00:00Z", "2026-02-20T15:00Z", 60))
        service.add("kitchen", sensor("2026-02-20T15:00Z", "2026-02-21T01:00Z", 60))
        service.ingester.drain()
        service.scheduler.drain()
        service.add("hall {2}: é", sensor("2026-02-20T15:00Z", "2026-02-21T01:00Z", 60))
        for stream in STREAMS:
            service.redis.xtrim(service.key(stream), 0, approximate=False)

        fixture = {
            "settings": KEYS,
            "keys": [_read_key(service.redis, key) for key in sorted(service.redis.keys())],
        }
        service.run()
        fixture["next_messages"] = [
            without_issue_time(m) for stream in STREAMS for m in service.messages(stream)
        ]
        names = service.store.state.names()
        fixture["records"] = {name: len(service.store.state.records(name)) for name in names}
        with gzip.open(FOLDER / f"{FORMAT_VERSION}.export.jsonl.gz", "wt", encoding="utf-8") as file:
            write_snapshots(file, (take_snapshot(service.store, name) for name in names))
        service.close()
    (FOLDER / f"{FORMAT_VERSION}.json.gz").write_bytes(gzip.compress(json.dumps(fixture).encode()))


def load_keys(client, keys):
    for commands in keys:
        for words in commands:
            client.execute_command(base64.b64decode(words[0]).decode(), *map(base64.b64decode, words[1:]))


def _read_key(client, key):
    """The commands that make it, since DUMP's format belongs to one version of Redis."""
    kind = client.type(key)
    if kind == b"stream":
        commands = [[b"XADD", key, entry_id, *_flat(fields)] for entry_id, fields in client.xrange(key)]
        commands += [
            [b"XGROUP", b"CREATE", key, group["name"], b"0", b"MKSTREAM"]
            for group in client.xinfo_groups(key)
        ]
    elif kind == b"zset":
        scores = client.zrange(key, 0, -1, withscores=True)
        commands = [[b"ZADD", key, b"%d" % score, member] for member, score in scores]
    elif kind == b"hash":
        commands = [[b"HSET", key, *_flat(client.hgetall(key))]]
    elif kind == b"set":
        commands = [[b"SADD", key, *client.smembers(key)]]
    elif kind == b"list":
        commands = [[b"RPUSH", key, *client.lrange(key, 0, -1)]]
    else:
        commands = [[b"SET", key, client.get(key)]]
    return [[base64.b64encode(word).decode() for word in words] for words in commands]


def _flat(mapping):
    return [word for pair in mapping.items() for word in pair]


if __name__ == "__main__":
    write_fixture()
