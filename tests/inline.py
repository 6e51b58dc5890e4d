"""The three processes on real Redis, stepped in the test's own thread, on a clock that the test sets."""

import json
from datetime import datetime

import numpy as np

from fpcb_stream.days.calendar import DAY, MINUTE, format_instant, to_instant
from fpcb_stream.engine.timing import QUIET_MILLISECONDS
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker
from fpcb_stream.store import Store

NOW = "2026-03-01T10:00Z"
# Small enough for a quick test, with everything still at work.
QUICK = {"bootstrap": 100, "warmup_days": 7, "window_days": 60}


def instant(moment):
    return to_instant(datetime.fromisoformat(moment)) if isinstance(moment, str) else moment


def sensor(start, end, minutes=30):
    """(instant, value) from `start` up to `end`: a daily wave, with noise that depends on the instant."""
    instants = np.arange(instant(start), instant(end), minutes * MINUTE)
    noise = np.sin(instants / MINUTE * 12.9898) * 43758.5453 % 1 - 0.5
    values = 10 + 3 * np.sin(2 * np.pi * instants / DAY) + noise
    return list(zip(instants.tolist(), values.round(4).tolist(), strict=True))


class InlineService:
    def __init__(self, settings, now=NOW):
        self.settings = settings
        self.now = instant(now)
        self.store = Store(settings)
        self.redis = self.store.layout.client
        self.ingester, self.scheduler, self.worker = (
            process(self.store, settings, lambda: self.now) for process in (Ingester, Scheduler, Worker)
        )

    def key(self, name):
        return f"{self.settings.namespace}:{name}"

    def add(self, name, readings, **fields):
        """Queue (time, value) pairs, as any Redis client would. A time is text or an instant."""
        pipeline = self.redis.pipeline(transaction=False)
        for moment, value in readings:
            time = moment if isinstance(moment, str) else format_instant(moment)
            pipeline.xadd(self.key("readings"), {"series": name, "time": time, "value": str(value), **fields})
        pipeline.execute()

    def run(self, until=None):
        """Set the clock if asked, then do all the work there is, letting a backfill's quiet time pass."""
        if until is not None:
            self.now = instant(until)
        self.drain()
        self.now += QUIET_MILLISECONDS
        self.drain()

    def drain(self):
        while self.ingester.drain() | self.scheduler.drain() | self.worker.drain():
            pass

    def feed(self, name, readings, until=None):
        self.add(name, readings)
        self.run(until)

    def messages(self, stream, name=None):
        """Everything on `bands`, `coverage`, `alerts` or `updates`, as dicts."""
        messages = [json.loads(fields[b"json"]) for _, fields in self.redis.xrange(self.key(stream))]
        return [message for message in messages if name in (None, message["series"])]

    def rejected(self):
        entries = self.redis.xrange(self.key("rejected"))
        return [{key.decode(): value.decode() for key, value in fields.items()} for _, fields in entries]

    def close(self):
        self.store.close()


def without_issue_time(message):
    return {key: value for key, value in message.items() if key != "issued_at"}
